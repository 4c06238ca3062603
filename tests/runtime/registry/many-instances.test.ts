import { inspect } from 'node:util';
import { Cached, registry, weave } from 'proxyweave';

// Past its first few objects, a member keeps their state in another way.
const COUNT = 40;

class Counter {
  runs = { count: 0 };

  @Cached
  next() {
    return ++this.runs.count;
  }
}

const makeAll = (prepare = (counter: Counter) => counter) =>
  Array.from({ length: COUNT }, () => prepare(new Counter()));

test.each([
  ['plain', (counter: Counter) => counter],
  ['frozen', (counter: Counter) => Object.freeze(counter)],
  ['behind a Proxy', (counter: Counter) => new Proxy(counter, {})],
])('each of many instances that are %s has its own cache and counters', async (_, prepare) => {
  const all = makeAll(prepare);
  for (const counter of all) expect([counter.next(), counter.next()]).toEqual([1, 1]);
  await registry.evict(all.at(-1)!, 'next');
  expect(all.map((counter) => counter.next())).toEqual([...Array(COUNT - 1).fill(1), 2]);
  expect(all.at(-2)).toHaveStats('next', { calls: 3, hits: 2, misses: 1, size: 1 });
  expect(Counter).toHaveStats('next', { calls: 3 * COUNT, executions: COUNT + 1 });
});

test('nothing shows on them, and an heir or a copy takes no cache along', () => {
  const all = makeAll();
  for (const counter of all) counter.next();
  const last = all.at(-1)!;
  expect(Reflect.ownKeys(last)).toEqual(['runs']);
  expect(inspect(last, { showHidden: true })).toBe(inspect(all[0], { showHidden: true }));
  expect([Object.create(last).next(), Object.assign(new Counter(), last).next(), last.next()]).toEqual([2, 3, 1]);
});

test('a reset, or an eviction of the class, reaches them all', async () => {
  const all = makeAll();
  for (let round = 1; round <= 20; round++) {
    expect(all.map((counter) => counter.next())).toEqual(Array(COUNT).fill(round));
    if (round % 4 === 0) await registry.evict(Counter, 'next');
    else registry.reset();
  }
});

test('any number of members keep apart on each', () => {
  const names = Array.from({ length: 30 }, (_, at) => `member${at}`);
  class Wide {
    [name: string]: () => object;
  }
  for (const name of names) Wide.prototype[name] = () => ({ name });
  weave(Wide, Object.fromEntries(names.map((name) => [name, [Cached()]])));
  const all = Array.from({ length: COUNT }, () => new Wide());
  const callAll = () => all.flatMap((wide) => names.map((name) => wide[name]!()));
  const first = callAll();
  expect(new Set(first).size).toBe(COUNT * names.length);
  expect(callAll().every((result, at) => result === first[at])).toBe(true);
});
