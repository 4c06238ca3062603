import { invalidArgument, ProxyweaveError } from '../base/errors';
import { isStringList } from '../base/values';
import { currentFrame } from '../context/frame';
import { recording } from '../context/recording';
import { shared } from '../runtime/copies';
import { settings } from '../runtime/settings';
import { recordIn } from '../tracking/track';

/** Counts the async bodies that began while caching was switched off, and are still running. */
export const uncached = /* @__PURE__ */ shared('uncached bodies', () => ({ running: 0 }));

/** Refuses tags that aren't text. */
export function checkTags(tags: unknown[]): void {
  if (!isStringList(tags)) throw invalidArgument("addTags() takes strings, as in addTags('a', 'b').");
}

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
  checkTags(tags);
  const frame = currentFrame();
  const record = recordIn(frame);
  // From now on, a load that awaits is told apart from the others.
  recording.needsFrames = true;
  const entries = record?.entryRecords() ?? [];
  for (const entry of entries) if (entry.isOpen) entry.tag(tags);
  // A body may outlast its load, as after a timeout.
  const hasEnded = record === undefined && frame?.record !== undefined;
  if (entries.length > 0 || hasEnded || settings.caching === false || uncached.running > 0) return;
  const fix = 'Call it in the body of a @Cached member, or in what that calls';
  throw new ProxyweaveError(
    'NO_LOAD',
    `addTags() was called outside a cached load, so there is no entry to tag. ${fix}.`,
  );
}
