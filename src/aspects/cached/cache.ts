import { invalidArgument } from '../../base/errors';
import { outOfLine } from '../../base/out-of-line';
import { hasOwnThen, isPromise, observe } from '../../base/promises';
import { findCacheNote } from '../../context/cache-note';
import { currentScope } from '../../context/evicting';
import { currentFrame, type Frame } from '../../context/frame';
import { recordIn, recording } from '../../context/recording';
import type { Path } from '../../keys/path';
import { mode } from '../../runtime/mode';
import type { CacheControls } from '../../runtime/registry/caches';
import { settings } from '../../runtime/settings';
import type { Hint, Invoke, Site } from '../../weaver/aspect';
import { type Backend, keyFor } from './backend';
import { Call } from './call';
import type { Entry } from './entry';
import { inMemory } from './in-memory';
import { inStore } from './in-store';
import type { CacheOptions } from './options';
import { Plan } from './plan';
import { Reader } from './read';
import type { RefreshMark } from './refresh';
import type { Table } from './table';
import { findByPrimitives } from './tree';

/** True if nothing around the running call needs to know of a hit, or changes what it may hit. */
function isOrdinary(frame: Frame | undefined): boolean {
  if (mode.verify > 0 || frame?.refresh !== undefined) return false;
  return recordIn(frame) === undefined && currentScope(frame) === undefined;
}

/** Keeps count of a body that runs with caching off, whose `addTags` is no misuse even if that is switched on again. */
function bypassed(result: unknown): unknown {
  if (!isPromise(result) || hasOwnThen(result)) return result;
  const end = (): void => void recording.bypassing--;
  recording.bypassing++;
  return observe(result, end, end);
}

/** The entry that would answer the present caller, if it is fresh. */
function freshEntry(plan: Plan, table: Table, path: Path, frame: Frame | undefined): Entry | undefined {
  const shared = plan.isPersonal ? undefined : table.find(path, undefined);
  if (shared?.hasValue && shared.isFresh) return shared;
  const identity = table.personal && plan.identityIn(frame);
  const own = identity === undefined ? undefined : table.find(path, identity);
  return own?.hasValue && own.isFresh ? own : undefined;
}

function controlsOf(plan: Plan, backend: Backend): CacheControls {
  return {
    gauges: backend.gauges,
    evictionOf: backend.evictionOf,
    verifies: plan.verifies,
    has(subject, args) {
      const { scope, store } = plan.options;
      const key = subject.self !== undefined || scope === 'class' || store ? keyFor(plan, subject, args) : undefined;
      if (key === undefined)
        throw invalidArgument(`registry.has(): the entries of ${plan.name} go by object. Pass an instance.`);
      const isHeld = (table: Table): boolean => {
        const entry = freshEntry(plan, table.catchUp(), plan.pathOf(key), currentFrame());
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
  site.expose(controlsOf(plan, backend));

  /** Any call. A hit that needs nothing but the value is answered without the reader. */
  function read(self: object, args: unknown[], hint: Hint | undefined): unknown {
    if (settings.caching === false) return bypassed(next(self, args, hint));
    const key = plan.keyOf(self, args);
    const table = tableOf(self, hint).catchUp();
    const path = plan.pathOf(key);
    const frame = currentFrame();
    const entry = plan.copy === undefined && isOrdinary(frame) ? freshEntry(plan, table, path, frame) : undefined;
    if (entry === undefined || !entry.isPlain) {
      return reader.begin(new Call(plan, table, self, args, hint, key, path, frame));
    }
    entry.touch();
    countHit(self, hint);
    const note = observed ? findCacheNote(name, args) : undefined;
    if (note !== undefined) note.cache = 'hit';
    return entry.value;
  }
  if (plan.copy !== undefined || observed || options.key !== undefined || typeof options.name === 'function')
    return read;

  const readOutOfLine = outOfLine(read);
  // The common hit: a fresh value for everyone, under primitive keys.
  return (self, args, hint) => {
    if (mode.alert === 0) {
      const table = tableOf(self, hint);
      const entry = findByPrimitives(table, args) as Entry | undefined;
      if (entry !== undefined && entry.isPlain && table.epoch === plan.epoch + mode.epoch && entry.isFresh) {
        entry.touch();
        countHit(self, hint);
        return entry.value;
      }
    }
    // Only a copy leaves this function, made with no call, so that for a hit V8 needn't allocate `args` at all.
    const copy = args.length === 0 ? [] : [args[0]];
    for (let i = 1; i < args.length; i++) copy[i] = args[i];
    return readOutOfLine(self, copy, hint);
  };
}
