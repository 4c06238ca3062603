import { invalidArgument } from '../base/errors';
import { hasOwnThen, isPromise, observe } from '../base/promises';
import { findCacheNote } from '../runtime/cache-note';
import { runEvictions } from '../tracking/evicting';
import { currentFrame } from '../context/frame';
import { recording } from '../tracking/recording';
import { mode } from '../runtime/mode';
import type { CacheControls } from '../registry/caches';
import type { ObjectState } from '../registry/object-state';
import { settings } from '../runtime/settings';
import type { Hint, Invoke, Site } from '../weaver/aspect';
import { type Backend, keyFor } from './backend';
import { Call } from './call';
import type { Entry } from './entry';
import { hitsFirst, ifFresh, isOrdinary, ownEntry } from './hit';
import { inMemory } from './in-memory';
import { inStore } from './store/in-store';
import type { CacheOptions } from './options';
import { Plan } from './plan';
import { QuickLoader } from './quick-load';
import { Reader } from './read';
import type { RefreshMark } from './refresh';
import type { Table } from './table';

/** Keeps count of a body that runs with caching off, whose `addTags` is no misuse even if that is switched on again. */
function bypassed(result: unknown): unknown {
  if (!isPromise(result) || hasOwnThen(result)) return result;
  const end = (): void => void recording.bypassing--;
  recording.bypassing++;
  return observe(result, end, end);
}

const EVERY_OBJECT = { self: undefined, prototype: Object.prototype };

function controlsOf(plan: Plan, backend: Backend): CacheControls {
  return {
    gauges: backend.gauges,
    evictionOf: backend.evictionOf,
    keyFor: plan.options.key && ((subject, args) => keyFor(plan, subject, args)),
    verifies: plan.verifies,
    retire() {
      if (plan.options.store === undefined) void runEvictions([backend.evictionOf(EVERY_OBJECT, undefined)]);
    },
    has(subject, args) {
      const { scope, store } = plan.options;
      const key = subject.self !== undefined || scope === 'class' || store ? keyFor(plan, subject, args) : undefined;
      if (key === undefined)
        throw invalidArgument(`registry.has(): the entries of ${plan.name} go by object. Pass an instance.`);
      const isHeld = (table: Table): boolean => {
        const path = plan.pathOf(key);
        const entry = ifFresh(table.catchUp().find(path, undefined)) ?? ownEntry(plan, table, path, currentFrame());
        return entry !== undefined && !entry.details?.sharing?.isSpent;
      };
      return settings.caching !== false && backend.tablesOf(subject).some(isHeld);
    },
    refreshOf: (self, args): RefreshMark => ({
      table: backend.tableOf(self),
      path: plan.pathOf(plan.keyOf(self, args)),
    }),
  };
}

/** Weaves one cache. */
export function cache(next: Invoke, site: Site<CacheOptions>): Invoke {
  const plan = new Plan(next, site);
  const { options, countHit, observed, name } = plan;
  const backend = options.store === undefined ? inMemory(plan, site) : inStore(plan, site);
  const { tableOf } = backend;
  const reader = new Reader(backend);
  const quick = new QuickLoader(plan);
  const isUncopied = plan.copy === undefined;
  const hasShortcut = isUncopied && !observed && options.key === undefined && options.store === undefined;
  site.expose(controlsOf(plan, backend));

  function hit(entry: Entry, self: object, args: unknown[], hint: Hint | undefined): unknown {
    entry.touch();
    countHit(self, hint);
    const note = observed ? findCacheNote(name, args) : undefined;
    if (note !== undefined) note.cache = 'hit';
    return entry.value;
  }

  /** Any call. One that needs nothing but the value is answered without the reader. */
  function read(self: object, args: unknown[], hint: Hint | undefined): unknown {
    if (settings.caching === false) return bypassed(next(self, args, hint));
    const key = plan.keyOf(self, args);
    const own = hasShortcut ? (hint as ObjectState | undefined) : undefined;
    const table = (
      own === undefined ? tableOf(self, hint) : ((own.shortcut ??= tableOf(self, hint)) as Table)
    ).catchUp();
    const path = plan.pathOf(key);
    const shared = table.find(path, undefined);
    const isShared = isUncopied && shared?.isReady === true;
    if (isShared && mode.alert === 0) return hit(shared!, self, args, hint);
    const frame = currentFrame();
    if ((isShared || (isUncopied && table.personal !== undefined)) && isOrdinary(frame)) {
      const entry = ifFresh(shared) ?? ownEntry(plan, table, path, frame);
      if (entry?.isReady) return hit(entry, self, args, hint);
    }
    plan.notePadding(key);
    if (
      plan.isSimple &&
      shared === undefined &&
      table.personal === undefined &&
      !plan.isPersonal &&
      QuickLoader.mayRun(frame)
    ) {
      return quick.load(table, self, args, hint, key, path);
    }
    return reader.begin(new Call(plan, table, self, args, hint, key, path, frame));
  }
  return hasShortcut ? hitsFirst(read) : read;
}
