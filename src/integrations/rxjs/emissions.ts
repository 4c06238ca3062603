import { naturalSize } from '../../results/size';
import { toMilliseconds } from '../../base/duration';
import { isThenable } from '../../base/promises';
import { type Callable, isObject } from '../../base/values';
import type { Serializer } from '../../runtime/store';
import type { Site } from '../../weaver/aspect';
import type { Defined } from '../../weaver/declarations';

// Plain data, so that it survives a copy, a comparison and a store.
const LIST = '@emitted';

function isList(outcome: unknown): outcome is { [LIST]: unknown[] } {
  return isObject(outcome) && LIST in outcome && Array.isArray(outcome[LIST]);
}

/** What aspects see of an Observable's values: a lone one as it is, like a promise's, and any other number as a list. */
export function pack(values: unknown[]): unknown {
  const [first] = values;
  return values.length === 1 && !isThenable(first) && !isList(first) ? first : { [LIST]: values };
}

/** The values that `pack` was given. */
export function unpack(outcome: unknown): unknown[] {
  return isList(outcome) ? outcome[LIST] : [outcome];
}

/** A callback that is asked about each value in turn. `at` is the result's place among its parameters. */
function forEachValue(callback: Callable, at: number, combine: (answers: unknown[]) => unknown): Callable {
  return function (...args) {
    const outcome = args[at];
    if (!isList(outcome)) return callback.apply(this, args);
    return combine(outcome[LIST].map((value) => callback.apply(this, args.with(at, value))));
  };
}

function allAdmit(verdicts: unknown[]): unknown {
  const admits = (verdict: unknown): boolean => verdict === true;
  return verdicts.some(isThenable) ? Promise.all(verdicts).then((all) => all.every(admits)) : verdicts.every(admits);
}

// A wrong answer is passed on, for the cache to report.
const allKeep = (answers: unknown[]): unknown => answers.find(isThenable) ?? answers.every(Boolean);

function shortest(lifetimes: unknown[]): unknown {
  const times = lifetimes.map((time) => (typeof time === 'number' ? time : toMilliseconds(time)));
  if (times.some(Number.isNaN)) return lifetimes[times.findIndex(Number.isNaN)];
  return times.length === 0 ? 0 : times.reduce((a, b) => Math.min(a, b));
}

const total = (sizes: unknown[]): number => (sizes as number[]).reduce((a, b) => a + b, 0);

function serializerFor(serializer: Serializer): Serializer {
  // The mark comes first in a list's text. A lone value whose text begins with it is written as a list too.
  const listOf = (texts: string[]): string => LIST + JSON.stringify(texts);
  return {
    stringify(outcome) {
      const texts = unpack(outcome).map((value) => serializer.stringify(value));
      return isList(outcome) || texts[0]?.startsWith(LIST) ? listOf(texts) : texts[0]!;
    },
    parse(text) {
      const texts = text.startsWith(LIST) ? (JSON.parse(text.slice(LIST.length)) as string[]) : [text];
      return pack(texts.map((each) => serializer.parse(each)));
    },
  };
}

/** For each stage, the callbacks that are given a result: its place, and how the answers for several values combine. */
const CALLBACKS: Partial<Record<Defined['stage'], Record<string, [number, (answers: unknown[]) => unknown]>>> = {
  guard: { result: [1, allAdmit] },
  cache: { when: [0, allKeep], ttl: [0, shortest], copy: [0, pack], sizeOf: [0, total], onRemove: [0, () => {}] },
};

/** A guard's or a cache's options, with callbacks that are given each value, and never the list. */
export function adaptOptions({ stage }: Defined, { options, name: member }: Site<unknown>): unknown {
  const given = Object(options) as Record<string, unknown>;
  const changes: Record<string, unknown> = {};
  for (const [name, [at, combine]] of Object.entries(CALLBACKS[stage] ?? {})) {
    if (typeof given[name] === 'function') changes[name] = forEachValue(given[name] as Callable, at, combine);
  }
  if (stage === 'cache' && given.maxSize !== undefined) {
    changes.sizeOf ??= (outcome: unknown) => total(unpack(outcome).map((value) => naturalSize(value, member)));
  }
  if (stage === 'cache' && given.serializer) changes.serializer = serializerFor(given.serializer as Serializer);
  // Some aspects find their state by the very object.
  return Object.keys(changes).length === 0 ? options : { ...given, ...changes };
}
