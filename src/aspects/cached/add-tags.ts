import { invalidArgument, ProxyweaveError } from '../../base/errors';
import { isStringList } from '../../base/values';
import { currentFrame } from '../../context/frame';
import { recordIn, recording } from '../../context/recording';
import { settings } from '../../runtime/settings';

/**
 * Tags the entry that is being loaded, by what its body has found. If one of the tags has been evicted since the load
 * began, the result isn't kept.
 *
 * @example
 * ```ts
 * @Cached
 * async order(id: string) {
 *   const order = await db.orders.find(id);
 *   addTags(`customer:${order.customerId}`);
 *   return order;
 * }
 * ```
 */
export function addTags(...tags: string[]): void {
  if (!isStringList(tags)) throw invalidArgument("addTags() takes strings, as in addTags('a', 'b').");
  const frame = currentFrame();
  const record = recordIn(frame);
  // From now on, a load that awaits is told apart from the others.
  recording.needsFrames = true;
  // A body may outlast its load, as after a timeout.
  if (
    record?.tag(tags) ||
    settings.caching === false ||
    recording.bypassing > 0 ||
    (record === undefined && frame?.record !== undefined)
  )
    return;
  const fix = 'Call it in the body of a @Cached member, or in what that calls';
  throw new ProxyweaveError(
    'NO_LOAD',
    `addTags() was called outside a cached load, so there is no entry to tag. ${fix}.`,
  );
}
