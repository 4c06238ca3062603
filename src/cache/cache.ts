import { outOfLine } from '../base/out-of-line';
import { hasOwnThen, isPromise, observe } from '../base/promises';
import { currentFrame } from '../context/frame';
import type { ObjectState } from '../registry/object-state';
import { settings } from '../runtime/settings';
import { ensureStack } from '../runtime/stack';
import type { Hint, Invoke, Site } from '../weaver/aspect';
import type { Ending } from '../weaver/execution';
import { uncached } from './current-load';
import { Call } from './call';
import { controlsOf } from './controls';
import { inMemory } from './in-memory';
import type { Load } from './load';
import type { CacheOptions } from './options';
import { hitAt, personalHit, sharedHit } from './plain-hit';
import { Plan } from './plan';
import { QuickLoad } from './quick-load';
import { Reader, type Reading } from './read';
import { inStore } from './store/in-store';
import type { Table } from './table';

/** Counts a body that runs with caching off. It has no load, yet its `addTags` must not throw if caching comes back on. */
function bypassed(result: unknown): unknown {
  if (!isPromise(result) || hasOwnThen(result)) return result;
  const end = (): void => void uncached.running--;
  uncached.running++;
  return observe(result, end, end);
}

/** Weaves one cache: returns the link that every call of the member passes. */
export function cache(next: Invoke, site: Site<CacheOptions>): Invoke {
  const plan = new Plan(next, site);
  const { options, events, steps } = plan;
  const { isObserved } = events;
  const backend = options.store === undefined ? inMemory(plan, site) : inStore(plan, site);
  const reader = new Reader(backend);
  // If the arguments are the key, an object's table is kept in its `state.shortcut`, so a hit is found before any other work.
  const hasShortcut = !plan.copy && !options.key && !options.store && options.per !== 'tenant';
  site.expose(controlsOf(plan, backend));

  /** Everything but a shared hit by the shortcut. */
  const read = outOfLine((self: object, args: unknown[], hint: Hint | undefined): Reading | QuickLoad => {
    const state = hint as ObjectState | undefined;
    let entry = personalHit(args, state);
    if (entry !== undefined) return isObserved ? events.noteHit(args, entry) : entry;
    if (settings.caching === false) return { value: bypassed(next(self, args, hint)) };

    const key = plan.keyOf(self, args);
    const table = ((state?.shortcut as Table | undefined) ?? backend.tableOf(self, hint)).catchUp();
    const path = plan.pathOf(key);
    if (state !== undefined && plan.copy === undefined) {
      if (hasShortcut) state.shortcut ??= table;
      // The shortcut has looked for a path of one step already.
      if (!hasShortcut || path.length > 1) entry = hitAt(plan, table, path, state);
      if (entry !== undefined) return events.noteHit(args, entry);
    }
    const frame = currentFrame();
    ensureStack(plan.isAsync);
    plan.notePadding(key);
    return QuickLoad.fits(plan, table, path, frame)
      ? new QuickLoad(plan, table, self, args, hint, key, path, frame)
      : reader.readFirst(new Call(plan, table, self, args, hint, key, path, frame));
  });

  /** Ends a load whose body has left the stack, and gives what its caller gets. */
  function leave(load: Load | QuickLoad, ending: Ending, outcome: unknown): unknown {
    if (load instanceof QuickLoad) return load.leave(ending, outcome);
    load.leave(ending, outcome);
    return reader.answerOf(load);
  }

  // This function calls the body itself, and has few variables, so that each level of a recursion takes little stack.
  return (self, args, hint) => {
    let found: Reading | QuickLoad | undefined = sharedHit(args, hint as ObjectState | undefined);
    if (found !== undefined) return (isObserved ? events.noteHit(args, found) : found).value;
    // Passing on a copy lets V8 answer a hit without allocating `args` at all. But a log or a span finds its call by the
    // identity of that array, so under those the original is passed on.
    const own = isObserved ? args : args.length === 0 ? [] : [args[0]];
    for (let i = 1; i < args.length; i++) own[i] = args[i];
    found = read(self, own, hint);
    if (found.toRun === undefined) return found.value;
    let result: unknown;
    try {
      result = found.toRun.enter()(self, own, hint);
    } catch (error) {
      return leave(found.toRun, steps.threw, error);
    }
    return leave(found.toRun, steps.returned, result);
  };
}
