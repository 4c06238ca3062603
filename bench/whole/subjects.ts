import assert from 'node:assert/strict';
import { configure, registry, runAs, type Settings } from 'proxyweave';
import { OTHER_BUILD, type Row, type Subject } from '../harness/section';
import { currentUser } from './context';
import { classesOf } from './copies';
import type { Loop } from './loops';
import type * as Services from './services';
import type { Pair, Service } from './services';

type From<Value> = (services: typeof Services) => Value;

/** Times 40 decorated classes under some settings. */
export function decorated<Key, Value>(
  pick: From<Service<Key, Value>>,
  loop: Loop<Key, Value>,
  settings: Settings = {},
): Subject {
  return async () => {
    configure(settings);
    const classes = classesOf(pick);
    const result = await loop(classes, runAs);
    const counted = classes.reduce((sum, Class) => sum + registry.stats(Class, 'get').calls, 0);
    assert.ok(counted >= result.calls, 'the counters must be on');
    return result;
  };
}

/** One job by hand, with decorators, and with decorators under `strict`. */
export function wholeRow<Key, Value>(
  id: string,
  label: string,
  pick: From<Pair<Key, Value>>,
  loop: Loop<Key, Value>,
): Row {
  const ours = decorated((services) => pick(services).decorated({}), loop);
  const subjects: Row['subjects'] = {
    proxyweave: ours,
    'by-hand': () =>
      loop(
        classesOf((services) => pick(services).byHand()),
        (user, work) => currentUser.run(user, work),
      ),
    strict: decorated((services) => pick(services).decorated({ per: 'everyone' }), loop, { strict: true }),
    [OTHER_BUILD]: ours,
  };
  return { id, label, subjects, base: 'by-hand' };
}
