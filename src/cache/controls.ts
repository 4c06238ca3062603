import { invalidArgument } from '../base/errors';
import { currentFrame } from '../context/frame';
import type { CacheControls } from '../registry/caches';
import { settings } from '../runtime/settings';
import { runEvictions } from '../tracking/evicting';
import { type Backend, keyFor } from './backend';
import type { Plan } from './plan';
import type { Table } from './table';

const EVERY_OBJECT = { self: undefined, prototype: Object.prototype };

/** What the registry can do with one cache. */
export function controlsOf(plan: Plan, backend: Backend): CacheControls {
  const { key, scope, store } = plan.options;
  return {
    gauges: backend.gauges,
    evictionOf: backend.evictionOf,
    keyFor: key && ((subject, args) => keyFor(plan, subject, args)),
    verifies: plan.verifies,
    parts: { plan, backend },
    retire() {
      if (store === undefined) void runEvictions([backend.evictionOf(EVERY_OBJECT, undefined)], 'a new decorator');
    },
    has(subject, args) {
      const values = subject.self !== undefined || scope === 'class' || store ? keyFor(plan, subject, args) : undefined;
      if (values === undefined)
        throw invalidArgument(`registry.has(): the entries of ${plan.name} go by object. Pass an instance.`);
      const isHeld = (table: Table): boolean => {
        const path = plan.pathOf(values);
        const shared = table.catchUp().find(path, undefined);
        const entry = shared?.isFresh ? shared : table.personal && table.find(path, plan.identityIn(currentFrame()));
        return entry !== undefined && entry.isFresh && !entry.details?.readOnce?.isSpent;
      };
      return settings.caching !== false && backend.tablesOf(subject).some(isHeld);
    },
    refreshOf: (self, args) => ({ table: backend.tableOf(self), path: plan.pathOf(plan.keyOf(self, args)) }),
  };
}
