// What a body can tell the load that it runs in.
import { invalidArgument, ProxyweaveError } from '../base/errors';
import { show } from '../base/text';
import { isStringList } from '../base/values';
import { currentFrame } from '../context/frame';
import { recording } from '../context/recording';
import { shared } from '../runtime/copies';
import { settings } from '../runtime/settings';
import type { LoadRecord } from '../tracking/record';
import { recordIn } from '../tracking/track';

/** The cached load that is running. It may be held on to, and used later from any context, until the load has ended. */
export interface CurrentLoad {
  /** The member that loads. */
  readonly name: string;
  /** False for a cache that doesn't follow what it uses, such as one with `follow: false`. Adapters leave it alone. */
  readonly follows: boolean;
  /** Tags its entry. If one of the tags has been evicted since the load began, the result isn't kept. */
  addTags(...tags: string[]): void;
  /**
   * Keeps its result out of the cache, and those of the loads around it. Calls that have joined it load for themselves.
   * `unless: 'ttl'` excepts the caches that have a `ttl`. `unless: 'perCaller'` excepts those that have a `per`, or
   * under `strict` a principal; for any other, `onError` hears the reason once.
   */
  dontKeep(reason: string, options?: { unless?: 'ttl' | 'perCaller' | undefined }): void;
}

/** Counts the async bodies that began while caching was switched off, and are still running. */
export const uncached = /* @__PURE__ */ shared('uncached bodies', () => ({ running: 0 }));

function tagAll(records: readonly LoadRecord[], tags: string[]): void {
  if (!isStringList(tags)) throw invalidArgument("addTags() takes strings, as in addTags('a', 'b').");
  for (const record of records) if (record.isOpen) record.tag(tags);
}

/** What users may do with a record. */
class Handle implements CurrentLoad {
  constructor(private readonly record: LoadRecord) {}

  get name(): string {
    return this.record.name;
  }

  get follows(): boolean {
    return this.record.entryRecords().some(({ follows }) => follows);
  }

  addTags(...tags: string[]): void {
    tagAll(this.reached(), tags);
  }

  dontKeep(reason: string, { unless }: Parameters<CurrentLoad['dontKeep']>[1] = {}): void {
    if (typeof reason !== 'string') throw invalidArgument(`dontKeep() needs its reason as text, not ${show(reason)}.`);
    if (unless !== undefined && unless !== 'ttl' && unless !== 'perCaller')
      throw invalidArgument(`dontKeep(): \`unless\` is ${show(unless)}. Make it 'ttl' or 'perCaller'.`);
    for (const each of this.reached()) if (each.isOpen) each.ruleOut({ [unless ?? 'always']: reason });
  }

  private reached(): LoadRecord[] {
    const { record } = this;
    // A batch works for several loads, and one that has opted out must not lose its value for the others' sake.
    return record.callers === undefined ? record.entryRecords() : record.reachedRecords();
  }
}

function runningRecord(): LoadRecord | undefined {
  // From now on, a load that awaits is told apart from the others.
  recording.needsFrames = true;
  return recordIn(currentFrame());
}

/**
 * The cached load that the running code is part of, or `undefined` if there is none. It is for code that knows what a
 * load reads, such as a database adapter.
 *
 * @example
 * ```ts
 * if (reply.isPartial) currentLoad()?.dontKeep('the search timed out on one shard');
 * ```
 */
export function currentLoad(): CurrentLoad | undefined {
  const record = runningRecord();
  return record?.entryRecords().length ? ((record.handle ??= new Handle(record)) as CurrentLoad) : undefined;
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
  const record = runningRecord();
  const entries = record?.entryRecords() ?? [];
  tagAll(entries, tags);
  // A body may outlast its load, as after a timeout.
  const hasEnded = record === undefined && currentFrame()?.record !== undefined;
  if (entries.length > 0 || hasEnded || settings.caching === false || uncached.running > 0) return;
  const problem = 'addTags() was called outside a cached load, so there is no entry to tag';
  throw new ProxyweaveError('NO_LOAD', `${problem}. Call it in the body of a @Cached member, or in what that calls.`);
}
