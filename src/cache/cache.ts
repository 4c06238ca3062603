import { hasOwnThen, isPromise, observe } from '../base/promises';
import { currentFrame } from '../context/frame';
import type { ObjectState } from '../registry/object-state';
import { settings } from '../runtime/settings';
import { ensureStack } from '../runtime/stack';
import { outOfLine } from '../base/out-of-line';
import type { Hint, Invoke, Site } from '../weaver/aspect';
import { type Steps, stepsOf } from '../weaver/execution';
import { uncached } from './add-tags';
import { isOneStep } from '../keys/path';
import { Call } from './call';
import { controlsOf } from './controls';
import { listening } from './events';
import { inMemory } from './in-memory';
import type { Load } from './load';
import type { Table } from './table';
import type { CacheOptions } from './options';
import { Plan } from './plan';
import { freshEntry, heardHit, isOrdinary, personalHit, plainHit, sharedHit } from './plain-hit';
import { QuickLoad } from './quick-load';
import { Reader, type Reading } from './read';
import { inStore } from './store/in-store';

type Found = Reading | QuickLoad;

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
  const { options, events } = plan;
  const backend = options.store === undefined ? inMemory(plan, site) : inStore(plan, site);
  const reader = new Reader(backend);
  const isUncopiedInMemory = plan.copy === undefined && options.store === undefined;
  const hasShortcut = isUncopiedInMemory && !events.isObserved && options.key === undefined;
  const linkFindsHits = hasShortcut && options.per !== 'tenant';
  const hasQuickLoads = isUncopiedInMemory && !events.isObserved && plan.isSimple;
  site.expose(controlsOf(plan, backend));

  function readByKey(self: object, args: unknown[], hint: Hint | undefined): Found {
    if (settings.caching === false) return { value: bypassed(next(self, args, hint)) };
    const state = hint as ObjectState | undefined;
    const key = plan.keyOf(self, args);
    const table = ((state?.shortcut as Table | undefined) ?? backend.tableOf(self, hint)).catchUp();
    if (hasShortcut && state !== undefined) state.shortcut ??= table;
    const path = plan.pathOf(key);
    const frame = currentFrame();
    // The link has looked for a key of one step already.
    const mayBePlain =
      plan.copy === undefined && state !== undefined && !(linkFindsHits && isOneStep(key)) && isOrdinary(frame);
    const entry = mayBePlain ? plainHit(freshEntry(plan, table, path, frame), state) : undefined;
    if (entry !== undefined) return (events.noteHit(args), entry);
    ensureStack(plan.isAsync);
    plan.notePadding(key);
    if (hasQuickLoads && QuickLoad.fits(plan, table, path, frame))
      return new QuickLoad(plan, table, self, args, hint, key, path);
    return reader.readFirst(new Call(plan, table, self, args, hint, key, path, frame));
  }

  const read = outOfLine((self: object, args: unknown[], hint: Hint | undefined): Found => {
    const state = hint as ObjectState | undefined;
    const entry = listening.listener === undefined ? personalHit(args, state) : heardHit(plan, self, args, state);
    return entry ?? readByKey(self, args, hint);
  });

  // `enter` and `leave` do what `Load.start` does, in two halves, so that neither is on the stack while the body runs.
  const steps = stepsOf(next);

  function enter(load: Load | QuickLoad): Invoke {
    if (load instanceof QuickLoad) return load.enter(steps);
    const { call } = load;
    call.count('miss', load);
    steps.begin(call.self, call.hint);
    return load.run.enter(steps.run);
  }

  function leave(load: Load | QuickLoad, end: Steps['returned' | 'threw'], outcome: unknown): unknown {
    if (load instanceof QuickLoad) return load.leave(end, outcome);
    const { self, args } = load.call;
    load.run.leave();
    try {
      load.returned(end(self, args, outcome));
    } catch (error) {
      load.threw(error);
    }
    return reader.answerOf(load);
  }

  // The link below passes on a copy of `args`. That won't do for a log or a span, which finds its call by that very list,
  // and gains nothing where each hit has to make a copy or may ask a store.
  if (events.isObserved || !isUncopiedInMemory)
    return (self, args, hint) => reader.finish(readByKey(self, args, hint) as Reading);

  // This function stays on the stack while the body runs. It has few variables, so that a recursion can go deep.
  return (self, args, hint) => {
    let found: Found | undefined = sharedHit(args, hint as ObjectState | undefined);
    if (found !== undefined) return found.value;
    // With only a copy leaving this function, made with no call, V8 needn't allocate `args` at all for a hit.
    const copy = args.length === 0 ? [] : [args[0]];
    for (let i = 1; i < args.length; i++) copy[i] = args[i];
    found = read(self, copy, hint);
    if (found.toRun === undefined) return found.value;
    let result: unknown;
    try {
      result = enter(found.toRun)(self, copy, hint);
    } catch (error) {
      return leave(found.toRun, steps.threw, error);
    }
    return leave(found.toRun, steps.returned, result);
  };
}
