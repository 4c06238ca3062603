import { isLazyThenable, isThenable, keepHandles, whenSettled } from '../../base/promises';
import { isObject } from '../../base/values';
import { allPending, currentScope, enterScope } from '../../tracking/evicting';
import { currentFrame } from '../../context/frame';
import { Scope } from '../../tracking/scope';
import { mode } from '../../runtime/mode';
import { abandonVerification, isVerifying } from '../../context/verification';
import type { Invoke, Site } from '../../weaver/aspect';
import { isSweeping } from '../../weaver/declarations';
import { onEnd } from '../../results/ends';
import { watchBuilder } from '../../results/query-builder';
import { type WriteOptions, WriteTargets } from './write-targets';

/** A call passes two links: one at its stage, and one next to the body. The first leaves its targets here, by the call's `args`. */
const writes = new WeakMap<unknown[], WriteTargets[]>();

/** For a member with several `@Evicts`, while its call is on the stack: what the links have named so far. */
const stacked = new WeakMap<unknown[], WriteTargets[]>();

/** An `@Evicts` on a class, with no `only`, skips the cached members. They would evict what they have just loaded. */
const isRead = (site: Site<WriteOptions>): boolean => isSweeping(site) && site.stages.includes('cache');

/** True if the body can end at another time than the call: before a lock is released, or after a timeout. */
const endsApart = ({ stages }: Site<WriteOptions>): boolean => stages.includes('lock') || stages.includes('timeout');

/**
 * Runs a body, and then `after`, however it ends. The caller of an async body waits for `after` as well. A query builder
 * hasn't run yet, and is returned as it is.
 */
function andThen(
  body: () => unknown,
  after: () => Promise<void> | undefined,
  onValue: (value: unknown) => unknown,
): unknown {
  let result: unknown;
  try {
    result = body();
    if (!isThenable(result)) return onValue(result);
  } finally {
    if (!isThenable(result)) void after();
  }
  if (isLazyThenable(result)) return result;
  return keepHandles(Promise.resolve(result).then(onValue).finally(after), result);
}

/** The link at the `evict` stage, which evicts when the call has settled, unless that has just been done. */
export function evictAfter(next: Invoke, site: Site<WriteOptions>): Invoke {
  if (isRead(site)) return next;
  const isApart = endsApart(site);
  const isStacked = site.stages.filter((stage) => stage === 'evict').length > 1;
  // A method may return the same logger or socket for ever, and must not pile listeners on it.
  const watched = new WeakSet<object>();
  return (self, args, hint) => {
    // Real calls may run in the same context, as in a queue, so a write is refused only where it is likely a repeat.
    if (isVerifying() && currentFrame()!.verifying!.refusesWrites) return abandonVerification(site);
    // Worked out first, so that a mistake in the options stops the call before it changes anything.
    const targets = new WriteTargets(site, self, args);
    if (isApart || mode.follow) writes.set(args, [targets, ...(writes.get(args) ?? [])]);
    const outer = isStacked ? stacked.get(args) : undefined;
    outer?.push(targets);
    // The outermost link starts every refresh, since its eviction would overtake one that began sooner.
    const refreshed = outer === undefined ? [targets] : [];
    const refresh = (): void => refreshed.forEach((each) => each.refresh());
    const resumeVerify = targets.suspendVerify();
    const finish = (isEvicted: boolean): Promise<void> | undefined => {
      const pending = isEvicted ? undefined : targets.evict();
      resumeVerify();
      return pending === undefined ? void refresh() : pending.then(refresh);
    };
    /** A stream or an iterator does its work as it is read, so its end evicts again. */
    const watch = (value: unknown): unknown => {
      targets.addResultTags(value);
      if (isObject(value) && !watched.has(value) && onEnd(value, () => void finish(false))) watched.add(value);
      return value;
    };
    if (isStacked) stacked.set(args, outer ?? refreshed);
    try {
      const body = (): unknown => next(self, args, hint);
      const result = andThen(body, () => finish(targets.isEvicted), watch);
      if (!isLazyThenable(result)) return result;
      // A query builder may be run never or many times, so each run suspends `verify` and has its own `resultTags`.
      resumeVerify();
      return watchBuilder(result, site, !mode.strict, () => {
        const resume = targets.suspendVerify();
        return (...given) => {
          const pending = [given.length > 0 ? targets.evictByResult(given[0]) : undefined, finish(false)];
          resume();
          return allPending(pending);
        };
      });
    } finally {
      if (isStacked) stacked.delete(args);
    }
  };
}

/** Runs a body as a write that is under way: what it reads of its targets is loaded afresh. */
function asWrite(found: readonly WriteTargets[], body: () => unknown): unknown {
  const scope = new Scope('write', currentScope(currentFrame()));
  const end = (): void => scope.end();
  let query: unknown;
  const run = (): unknown => {
    for (const targets of found) scope.addTargets(targets.sources());
    const result = enterScope(scope, body);
    // Listening to a lazy subclass of Promise would start it, and lose its methods.
    return isLazyThenable(result) ? void (query = result) : result;
  };
  const outcome = whenSettled(run, end, end);
  return query ?? outcome;
}

/** The link next to the body, which is inside the member's lock and its timeout. */
export function aroundWrite(body: Invoke, site: Site<WriteOptions>): Invoke {
  const { stages } = site;
  if (isRead(site)) return body;
  const isApart = endsApart(site);

  function targetsOf(self: object, args: unknown[]): WriteTargets[] {
    const known = writes.get(args)?.find((targets) => targets.site === site);
    if (known) return [known];
    // The body of a batched member is given the ids of all its calls.
    const calls = stages.includes('batch') ? (args[0] as unknown[]).map((id) => [id]) : [args];
    return calls.map((each) => new WriteTargets(site, self, each));
  }

  return (self, args, hint) => {
    if (!isApart && !mode.follow) return body(self, args, hint);
    const found = targetsOf(self, args);
    if (!isApart) return asWrite(found, () => body(self, args, hint));

    const evict = (): Promise<void> | undefined => allPending(found.map((targets) => targets.evict()));
    // A timeout releases the lock while the body still runs.
    const signal = stages.includes('lock') && stages.includes('timeout') ? currentFrame()?.signal?.() : undefined;
    const onAbort = (): void => void evict();
    signal?.addEventListener('abort', onAbort);
    for (const targets of found) targets.isEvicted = false;
    // After a timeout, the other link has ended while the body still runs.
    const resumers = found.map((targets) => targets.suspendVerify());
    const run = (): unknown => {
      const result = body(self, args, hint);
      return isThenable(result) ? Promise.resolve(result) : result;
    };
    return andThen(
      () => (mode.follow ? asWrite(found, run) : run()),
      () => {
        signal?.removeEventListener('abort', onAbort);
        const pending = evict();
        for (const resume of resumers) resume();
        const note = (): void => found.forEach((targets) => (targets.isEvicted = true));
        return pending === undefined ? void note() : pending.then(note);
      },
      // A batch's result is a list, whose items the other link is given one by one.
      (value) => (stages.includes('batch') || found[0]!.addResultTags(value), value),
    );
  };
}
