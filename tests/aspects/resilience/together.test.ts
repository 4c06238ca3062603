import { AsyncLocalStorage } from 'node:async_hooks';
import { Cached, configure, currentPrincipal, DeclarationError, explain, Guarded, runAs, weave } from 'proxyweave';
import { Batched, CircuitBreaker, Locked, RateLimited, Retry, Timeout } from 'proxyweave/resilience';
import { advance, outcome, sleep, useFakeTimers } from './support';

useFakeTimers();
afterEach(() => configure({ principal: undefined }));

test('the order is fixed, however they are written', () => {
  class Service {
    @Timeout(1)
    @Locked
    @CircuitBreaker
    @Batched({ via: 'many' })
    @Cached
    @Retry
    @RateLimited({ limit: 1, window: 1 })
    @Guarded
    async one(_id: number) {}
  }
  expect(explain(Service, 'one').map(({ aspect }) => aspect)).toEqual(
    'Guarded RateLimited Cached Batched Locked Retry CircuitBreaker Timeout'.split(' '),
  );
});

test('each attempt has its own time, timeouts open the circuit, and that ends the retries', async () => {
  class Service {
    @RateLimited({ limit: 1, window: '1h' })
    @Retry({ attempts: 9, delay: 10 })
    @CircuitBreaker({ failures: 3 })
    @Timeout(100)
    async call() {
      await sleep(5000);
    }
  }
  const service = new Service();
  const result = outcome(service.call());
  await advance(1000);
  expect(await result).toBe('CIRCUIT_OPEN');
  expect(service).toHaveStats('call', { executions: 3, timeouts: 3, opened: 1, shortCircuited: 1, limited: 0 });
});

describe('every wait resumes as its own caller', () => {
  const request = new AsyncLocalStorage<string>();
  const who = () => `${currentPrincipal()?.id} ${request.getStore()}`;

  class Service {
    failed = new Set<string>();

    @Locked()
    async queued(_id: string) {
      const caller = who();
      await sleep(10);
      return caller;
    }

    @Retry()
    async retried(id: string) {
      if (this.failed.has(id)) return who();
      this.failed.add(id);
      throw new Error('once');
    }

    @Batched({ via: 'many' })
    async batched(id: string) {
      return id;
    }

    many(ids: string[]) {
      return ids.map(who);
    }
  }

  describe.each(['queued', 'retried', 'batched'] as const)('a call that is %s', (method) => {
    async function check(as: (id: string, call: () => Promise<string>) => Promise<string>) {
      const service = new Service();
      const results = Promise.all(['a', 'b'].map((id) => request.run(id, () => as(id, () => service[method](id)))));
      await advance(1000);
      expect(await results).toEqual(['a a', 'b b']);
    }

    test('under runAs', () => check((id, call) => runAs({ id }, call)));

    test("with the principal in the application's context", () => {
      configure({ principal: () => ({ id: request.getStore()! }) });
      return check((_id, call) => call());
    });

    test('with the principal in a variable that changes', () => {
      let user = '';
      configure({ principal: () => ({ id: user }) });
      return check((id, call) => ((user = id), call()));
    });
  });
});

describe('misuse fails when the class is defined', () => {
  const bad = (options: unknown) => options as never;

  test.each([
    ['`limit` is undefined', RateLimited(bad({ window: 1 }))],
    ['`limit` is 1.5', RateLimited({ limit: 1.5, window: 1 })],
    ['`window` is 0', RateLimited({ limit: 1, window: 0 })],
    ["`per` is 'user'", RateLimited(bad({ limit: 1, window: 1, per: 'user' }))],
    ['Add `name`', RateLimited({ limit: 1, window: 1, store: 'main' })],
    ['`attempts` is 0', Retry({ attempts: 0 })],
    ["no option 'retries'", Retry(bad({ retries: 2 }))],
    ["`resetAfter` is 'soon'", CircuitBreaker(bad({ resetAfter: 'soon' }))],
    ['`duration` is undefined', Timeout(bad(undefined))],
    ['`duration` is -1', Timeout(-1)],
    ['`concurrency` is 0', Locked({ concurrency: 0 })],
    ['`maxQueue` is -1', Locked({ maxQueue: -1 })],
    ['Add `name`', Locked({ store: 'main' })],
    ['a function only with `store`', Locked({ name: () => 'x' })],
    ['`via` is undefined', Batched(bad({}))],
    ['it takes 2 arguments', Batched({ via: 'many' })],
  ])('%s', (problem, decorator) => {
    class Service {
      async call(_a: number, _b: number) {}
    }
    const declare = () => weave(Service, { call: [bad(decorator)] });
    expect(declare).toThrow(DeclarationError);
    expect(declare).toThrow('Service.call');
    expect(declare).toThrow(problem);
  });

  test('a waiting decorator on a class with a sync method, unless it is left out', () => {
    const define = (except?: string) => {
      @Timeout({ duration: '1s', except })
      class Service {
        format() {}
        async load() {}
      }
      return Service;
    };
    expect(() => define()).toThrow(/Service\.format: it must wait/);
    expect(explain(define('format'), 'load')).toMatchObject([{ aspect: 'Timeout' }]);
  });
});
