import { hasOwnThen, isPromise, observe } from '../base/promises';
import { currentFrame } from '../context/frame';
import type { ObjectState } from '../registry/object-state';
import { mode } from '../runtime/mode';
import { settings } from '../runtime/settings';
import { ensureStack, nesting } from '../runtime/stack';
import { outOfLine } from '../base/out-of-line';
import type { Hint, Invoke, Site } from '../weaver/aspect';
import { uncached } from './add-tags';
import { Call } from './call';
import { controlsOf } from './controls';
import type { Entry } from './entry';
import { inMemory } from './in-memory';
import type { Load } from './load';
import type { CacheOptions } from './options';
import { Plan } from './plan';
import { plainHit } from './plain-hit';
import { Reader, type Reading } from './read';
import { inStore } from './store/in-store';
import type { Table } from './table';
import { findByPrimitives } from './tree';

/** Keeps count of a body that runs with caching off, whose `addTags` is no misuse even if that is switched on again. */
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
  const hasPlainHits = plan.copy === undefined && options.store === undefined;
  const hasShortcut = hasPlainHits && !events.isObserved && options.key === undefined;
  site.expose(controlsOf(plan, backend));

  const read = outOfLine((self: object, args: unknown[], hint: Hint | undefined): Reading => {
    if (settings.caching === false) return { value: bypassed(next(self, args, hint)) };
    const own = hint as ObjectState | undefined;
    const key = plan.keyOf(self, args);
    const table = backend.tableOf(self, hint).catchUp();
    if (hasShortcut && own !== undefined) own.shortcut = table;
    const path = plan.pathOf(key);
    const frame = currentFrame();
    const entry = hasPlainHits && own !== undefined ? plainHit(plan, table, path, frame, args, own) : undefined;
    if (entry !== undefined) return entry;
    ensureStack(plan.isAsync);
    plan.notePadding(key);
    return reader.begin(new Call(plan, table, self, args, hint, key, path, frame));
  });

  function enter(load: Load): Invoke {
    load.call.count('miss', load);
    nesting.depth++;
    return load.run.enter(next);
  }

  function returned(load: Load, result: unknown): unknown {
    nesting.depth--;
    load.run.leave();
    load.returned(result);
    return reader.answerOf(load);
  }

  function threw(load: Load, error: unknown): unknown {
    nesting.depth--;
    load.run.leave();
    load.threw(error);
    return reader.answerOf(load);
  }

  return (self, args, hint) => {
    // The commonest hits, those under primitive keys, need only the table that `read` has left in the object's state.
    const own = hint as ObjectState | undefined;
    const table = own?.shortcut as Table | undefined;
    if (table !== undefined && !mode.hitsCheckContext) {
      const entry = findByPrimitives(table, args) as Entry | undefined;
      if (entry !== undefined && table.isCurrent && entry.isReady) {
        entry.touch();
        own!.countHit();
        return entry.value;
      }
    }
    const copy = args.length === 0 ? [] : [args[0]];
    for (let i = 1; i < args.length; i++) copy[i] = args[i];
    const { toRun, value } = read(self, hasShortcut ? copy : args, hint);
    if (toRun === undefined) return value;
    let result: unknown;
    try {
      result = enter(toRun)(self, toRun.call.args, hint);
    } catch (error) {
      return threw(toRun, error);
    }
    return returned(toRun, result);
  };
}
