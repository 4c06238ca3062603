import { invalidArgument, ProxyweaveError } from '../base/errors';
import { isStringList } from '../base/values';
import type { blindLoads } from '../tracking/blind-loads';
import { currentFrame } from '../context/frame';
import type { PassingRecord } from '../tracking/passing-record';
import type { LoadRecord } from '../tracking/record';
import { recordIn, recording } from '../tracking/recording';
import { isOfStore, tagGroup } from '../tracking/groups';
import { settings } from '../runtime/settings';

const isBlind = (record: LoadRecord): record is typeof blindLoads => record === recording.blind;
const isPassing = (record: LoadRecord): record is PassingRecord => 'callers' in record;

/** The records of the entries that a record's tags are for. */
function entriesOf(record: LoadRecord): LoadRecord[] {
  if (isBlind(record)) return [...record.records].filter((each) => !isPassing(each));
  return isPassing(record) ? [...record.callers].filter((caller) => caller.isOpen).flatMap(entriesOf) : [record];
}

/** Has a stored cache's entry follow the tags in its store, as it does its declared ones, even if it is never stored. */
function tagInStore(record: LoadRecord, tags: readonly string[]): void {
  const index = record.reads?.own ? record.reads.sources[0]!.index : undefined;
  if (index !== undefined && isOfStore(index)) for (const tag of tags) record.dependSinceStart(index, tagGroup(tag));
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
  if (!isStringList(tags)) throw invalidArgument("addTags() takes strings, as in addTags('a', 'b').");
  const frame = currentFrame();
  const record = recordIn(frame);
  // From now on, a load that awaits is told apart from the others.
  recording.needsFrames = true;
  if (record !== undefined) for (const entry of entriesOf(record)) tagInStore(entry, tags);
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
