import fc from 'fast-check';
import { Cached, explain, Guarded, Logged, runAs, type Stage, weave } from 'proxyweave';
import { admin, forbidden, guest, recorder, tracer, untyped, wrapper } from './scenery';

const STAGES: Stage[] = [
  'observe',
  'guard',
  'custom',
  'limit',
  'evict',
  'cache',
  'batch',
  'lock',
  'retry',
  'break',
  'timeout',
];

test('aspects run in one order however they are written, with foreign wrappers anywhere between them', () => {
  const trail: string[] = [];
  const decorators = [...STAGES.map((stage) => tracer(trail, stage, { stage })), wrapper(trail), wrapper(trail)];
  fc.assert(
    fc.property(fc.shuffledSubarray(decorators, { minLength: 3 }), (written) => {
      class Service {
        run() {
          trail.push('body');
        }
      }
      weave(Service, { run: written });
      trail.length = 0;
      const service = new Service();
      service.run();
      const expected = STAGES.filter((_, place) => written.includes(decorators[place]));
      expect(trail.filter((step) => step !== 'foreign')).toEqual([...expected, 'body']);
      expect(trail).toHaveLength(written.length + 1);
      expect(explain(Service, 'run').map(({ aspect }) => aspect)).toEqual(expected);
      expect(service).toHaveStats('run', { calls: 1, executions: 1 });
    }),
    { seed: 7, numRuns: 200 },
  );
});

describe('a warm cache', () => {
  class Vault {
    @Guarded({ roles: ['admin'] })
    @Cached
    guardFirst(id: number) {
      return id;
    }
    @Cached
    @Guarded({ roles: ['admin'] })
    cacheFirst(id: number) {
      return id;
    }
    @Cached({ per: 'everyone' })
    @wrapper()
    @Guarded({ roles: ['admin'] })
    wrapperBetween(id: number) {
      return id;
    }
  }

  test.each(['guardFirst', 'cacheFirst', 'wrapperBetween'] as const)('refuses a guest in %s', (name) => {
    const vault = new Vault();
    runAs(admin, () => vault[name](1));
    expect(() => runAs(guest, () => vault[name](1))).toThrow(forbidden);
    runAs({ id: 'another', roles: ['admin'] }, () => vault[name](1));
    expect(vault).toHaveStats(name, { calls: 3, executions: 1, hits: 1, denied: 1 });
  });
});

test('a foreign wrapper keeps its place where the order allows', () => {
  const trail: string[] = [];
  class Service {
    @wrapper(trail, 'outer')
    @Cached
    @wrapper(trail, 'inner')
    find() {}
  }
  const service = new Service();
  service.find();
  service.find();
  expect(trail).toEqual(['outer', 'inner', 'outer']);
});

test('a refusal is logged even when the guard is written on top', () => {
  const { records, logger } = recorder();
  class Service {
    @Guarded
    @Logged({ logger })
    find() {}
  }
  expect(() => new Service().find()).toThrow();
  expect(records).toMatchObject([{ outcome: 'denied' }]);
});

test('`order` sorts within a stage alone, and equal orders run as the aspects were defined', () => {
  const trail: string[] = [];
  const First = tracer(trail, 'First');
  const Second = tracer(trail, 'Second');
  const Early = tracer(trail, 'Early', { order: -1e9 });
  const Late = tracer(trail, 'Late', { order: 1e9 });
  class Service {
    @Late
    @Cached
    @Second
    @First
    @Early
    @Guarded
    find() {}
  }
  const names = explain(Service, 'find').map(({ aspect }) => aspect);
  expect(names).toEqual(['Guarded', 'Early', 'First', 'Second', 'Late', 'Cached']);
  runAs(admin, () => new Service().find());
  expect(trail).toEqual(names.slice(1, -1));
});

describe('explain', () => {
  class Service {
    @Cached({ ttl: '5m' })
    @Guarded({ roles: ['admin'] })
    find() {}
    plain() {}
  }

  test('gives the options, for a class or an instance', () => {
    const expected = [
      { aspect: 'Guarded', options: { roles: ['admin'] } },
      { aspect: 'Cached', options: { ttl: '5m' } },
    ];
    expect(explain(Service, 'find')).toEqual(expected);
    expect(explain(new (class extends Service {})(), 'find')).toEqual(expected);
  });

  test("gives no way to change a guard's options", () => {
    const { options } = untyped(explain(Service, 'find')[0]);
    expect(() => options.roles.push('guest')).toThrow();
    expect(() => delete options.roles).toThrow();
  });

  test('refuses an undecorated member', () => {
    expect(() => explain(Service, 'plain')).toThrow("Service.plain isn't decorated");
  });

  test("doesn't credit an undecorated override with its parent's guard", () => {
    class Open extends Service {
      override find() {}
    }
    expect(() => explain(Open, 'find')).toThrow('Open overrides Service.find');
    expect(() => explain(new Open(), 'find')).toThrow(expect.objectContaining({ code: 'NOT_WOVEN' }));
  });
});
