import { type Aspect, Cached, defineAspect, explain, type Invoke, proxy, registry, type Site, weave } from 'proxyweave';
import { tracer, untyped } from './scenery';

const Scaled = defineAspect<{ by?: number }>({
  name: 'Scaled',
  wrap: (next, site) => (self, args) => (next(self, args) as number) * (site.options.by ?? 2),
});

test('makes a decorator that works bare, with options, on a getter, on a class, and in weave and proxy', () => {
  class Plain {
    one() {
      return 1;
    }
  }
  @Scaled({ by: 10 })
  class Numbers extends Plain {
    @Scaled bare() {
      return 1;
    }
    @Scaled({ by: 3 }) @Scaled() twice() {
      return 1;
    }
    @Scaled get getter() {
      return 1;
    }
  }
  const numbers = new Numbers();
  expect([numbers.bare(), numbers.twice(), numbers.getter, numbers.one()]).toEqual([2, 6, 2, 10]);
  expect(new (weave(class extends Plain {}, { one: [Scaled] }))().one()).toBe(2);
  expect(proxy(new Plain(), { one: [Scaled({ by: 5 })] }).one()).toBe(5);
  expect(explain(Numbers, 'twice').map(({ options }) => options)).toEqual([{ by: 3 }, {}]);
});

test('wrap is told about its site once, and again after a reset', () => {
  const sites: Site<unknown>[] = [];
  const Noted = defineAspect({ name: 'Noted', wrap: (next, site) => (sites.push(site), next) });
  class Service {
    @Noted({ any: 'thing' })
    @Cached
    async find() {}
  }
  void new Service().find();
  void new Service().find();
  expect(sites).toMatchObject([
    {
      name: 'Service.find',
      key: 'find',
      kind: 'method',
      options: { any: 'thing' },
      isAsync: true,
      fromClass: false,
      stages: ['custom', 'cache'],
    },
  ]);
  registry.reset();
  void new Service().find();
  expect(sites).toHaveLength(2);
});

test('an aspect can change the arguments that the cache sees, or skip the body', () => {
  const Trimmed = defineAspect({
    name: 'Trimmed',
    wrap:
      (next) =>
      (self, [text]) =>
        text === '' ? 'empty' : next(self, [String(text).trim()]),
  });
  class Search {
    @Cached @Trimmed find(text: string) {
      return text;
    }
  }
  const search = new Search();
  expect([search.find(' a'), search.find('a '), search.find('')]).toEqual(['a', 'a', 'empty']);
  expect(search).toHaveStats('find', { calls: 3, executions: 1, hits: 1 });
});

test('an aspect keeps counters and state, which a reset forgets', async () => {
  const Once = defineAspect({
    name: 'Once',
    wrap(next, site) {
      const countRepeat = site.counter('repeats');
      const stateOf = site.local(() => ({ used: false }));
      const all = site.shared(() => ({ objects: 0 }), 'everywhere');
      site.expose({ gauges: () => ({ objects: all.objects }) });
      return (self, args) => {
        const state = stateOf(self);
        if (state.used) return (countRepeat(self), site.refuse(new Error('again')));
        state.used = true;
        all.objects++;
        return next(self, args);
      };
    },
  });
  class Job {
    @Once now() {}
    @Once async later() {}
  }
  const job = new Job();
  job.now();
  await job.later();
  new Job().now();
  expect(() => job.now()).toThrow('again');
  await expect(job.later()).rejects.toThrow('again');
  expect(job).toHaveStats('now', untyped({ repeats: 1, objects: 3 }));
  registry.reset();
  job.now();
  expect(job).toHaveStats('now', untyped({ repeats: 0, objects: 1 }));
});

test('an aspect can stand in for the body, inside the others', () => {
  const Faked = defineAspect({ name: 'Faked', wrap: (next) => next, body: (_, name) => () => name });
  class Service {
    @Faked @Cached find() {
      return 'real';
    }
  }
  const service = new Service();
  expect([service.find(), service.find()]).toEqual(['Service.find', 'Service.find']);
  expect(service).toHaveStats('find', { executions: 1, hits: 1 });
});

test("an aspect's throw is a rejection on an async method", async () => {
  const Broken = defineAspect({ name: 'Broken', wrap: () => () => untyped(null).x });
  class Service {
    @Broken async find() {}
  }
  await expect(new Service().find()).rejects.toThrow(TypeError);
});

test('rules, a shorthand, `on` and `check` refuse a bad declaration', () => {
  const Sampled = defineAspect<{ rate: number }>({
    name: 'Sampled',
    on: ['method'],
    shorthand: 'rate',
    options: { rate: (value) => typeof value === 'number' || 'a number' },
    check: ({ rate }, { fail }) => void (rate > 1 && fail('the rate is over 1. Lower it.')),
    wrap: (next) => next,
  });
  const declare = (options: unknown) =>
    weave(
      class Service {
        find() {}
      },
      { find: [Sampled(untyped(options))] },
    );
  expect(explain(declare(0.5), 'find')).toEqual([{ aspect: 'Sampled', options: { rate: 0.5 } }]);
  expect(() => declare({})).toThrow('@Sampled on Service.find: `rate` is undefined. Make it a number.');
  expect(() => declare({ rate: 1, rat: 1 })).toThrow("no option 'rat'");
  expect(() => declare(2)).toThrow('@Sampled on Service.find: the rate is over 1.');
  expect(() => Sampled({ rate: 1 })(class {})).toThrow("can't stand on a class");
});

test.each([
  [{ wrap: () => {} }, '`name`'],
  [{ name: 'A' }, '`wrap`'],
  [{ name: 'A', wrap: () => {}, order: NaN }, '`order`'],
  [{ name: 'A', wrap: () => {}, stage: 'first' }, '`stage`'],
  [{ name: 'A', wrap: () => {}, around: () => {} }, "no option 'around'"],
  [undefined, 'must be an object'],
])('refuses the definition %j', (definition, fault) => {
  expect(() => defineAspect(untyped(definition))).toThrow(fault);
});

test('a wrap that returns no function stops every call, so no part of the chain runs alone', () => {
  const trail: string[] = [];
  const Inner = tracer(trail, 'Inner', { order: 1 });
  const Forgetful = defineAspect({ name: 'Forgetful', wrap: untyped(() => {}) });
  class Service {
    @Forgetful @Inner find() {}
  }
  const service = new Service();
  expect(() => service.find()).toThrow('@Forgetful on Service.find: `wrap` must return');
  expect(() => service.find()).toThrow('`wrap` must return');
  expect(trail).toEqual([]);
});

test('an aspect may be an instance of a class', () => {
  class Adding implements Aspect<object> {
    name = 'Adding';
    #amount = 10;
    wrap(next: Invoke): Invoke {
      return (self, args) => (next(self, args) as number) + this.#amount;
    }
  }
  expect(proxy({ one: () => 1 }, { one: [defineAspect(new Adding())()] }).one()).toBe(11);
});
