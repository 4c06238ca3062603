import { invalidArgument } from '../base/errors';
import { show } from '../base/text';
import { ensure } from '../base/values';
import { currentFrame } from '../context/frame';
import { recording } from '../context/recording';
import { shared } from '../runtime/copies';
import type { LoadRecord } from '../tracking/record';
import { recordIn } from '../tracking/track';
import { checkTags } from './add-tags';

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

const handles = /* @__PURE__ */ shared('current loads', () => new WeakMap<LoadRecord, CurrentLoad>());

function handleOf(record: LoadRecord): CurrentLoad {
  // A batch works for several loads, and one that has opted out must not lose its value for the others' sake.
  const isBatch = record.callers !== undefined;
  const reached = (): LoadRecord[] => (isBatch ? record.reachedRecords() : record.entryRecords());
  return {
    name: record.name,
    get follows() {
      return record.entryRecords().some(({ follows }) => follows);
    },
    addTags(...tags) {
      checkTags(tags);
      for (const each of reached()) if (each.isOpen) each.tag(tags);
    },
    dontKeep(reason, { unless } = {}) {
      if (typeof reason !== 'string')
        throw invalidArgument(`dontKeep() needs its reason as text, not ${show(reason)}.`);
      if (unless !== undefined && unless !== 'ttl' && unless !== 'perCaller')
        throw invalidArgument(`dontKeep(): \`unless\` is ${show(unless)}. Make it 'ttl' or 'perCaller'.`);
      for (const each of reached()) if (each.isOpen) each.ruleOut({ [unless ?? 'always']: reason });
    },
  };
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
  const record = recordIn(currentFrame());
  // From now on, a load that awaits is told apart from the others.
  recording.needsFrames = true;
  return record?.entryRecords().length ? ensure(handles, record, () => handleOf(record)) : undefined;
}
