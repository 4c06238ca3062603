import assert from 'node:assert/strict';
import { Cached, configure, registry, type Settings } from 'proxyweave';
import { figure } from '../harness/markdown';
import { list, median } from '../harness/report';
import { OTHER_BUILD, type Result, type Row, type Section, type Subject } from '../harness/section';
import { timing } from '../harness/time';
import { hits } from '../whole/loops';
import { decorated } from '../whole/subjects';

const FOLLOW = { follow: true };
const SMALL = 100;
const HUGE = 100_000;

/**
 * Evicts a price that `dependents` totals were made from, again and again. Both caches also hold `others` entries, made
 * in the same way, which must stay.
 */
async function timeEvictions(dependents: number, others: number): Promise<Result> {
  configure(FOLLOW);
  let version = 0;
  let loads = 0;

  class Shop {
    @Cached({ max: Infinity })
    price(item: number): number {
      return item + version;
    }

    @Cached({ max: Infinity })
    total(order: number): number {
      loads++;
      return this.price(order < dependents ? 0 : order);
    }
  }

  const shop = new Shop();
  const readDependents = (): void => {
    for (let order = 0; order < dependents; order++)
      assert.equal(shop.total(order), version, 'an eviction must follow');
  };
  for (let order = 0; order < dependents + others; order++) shop.total(order);

  // One eviction is too short for the CPU clock, so each is timed on the wall, and the median is taken.
  async function sample(): Promise<Result> {
    const [evicting, reloading]: [number[], number[]] = [[], []];
    for (const end = performance.now() + timing.seconds * 1000; performance.now() < end || evicting.length < 10;) {
      version++;
      const start = performance.now();
      await registry.evict(shop, 'price', [0]);
      const evicted = performance.now();
      readDependents();
      reloading.push(performance.now() - evicted);
      evicting.push(evicted - start);
    }
    return { value: median(evicting) * 1e6, reload: median(reloading) * 1e6 };
  }

  await sample();
  const result = await sample();
  const before = loads;
  for (let order = dependents; order < dependents + others; order++) shop.total(order);
  assert.equal(loads, before, 'the other entries must stay');
  return result;
}

const evictionRow = (dependents: number): Row => ({
  id: `evict-${dependents}`,
  label: `evicting an entry with ${figure(dependents, 0)} made from it`,
  base: 'small-cache',
  subjects: {
    'small-cache': () => timeEvictions(dependents, SMALL),
    'huge-cache': () => timeEvictions(dependents, HUGE),
  },
});

const plainHit = (settings?: Settings): Subject => decorated((all) => all.byText.decorated({}), hits, settings);

export const section: Section = {
  title: 'Under `follow`',
  note:
    'Hits are measured as whole calls are. Beside the entries that are evicted, each of the two caches holds ' +
    `${SMALL} others when it is small and ${figure(HUGE)} when it is huge. ` +
    'Reloading is the next read of all the evicted entries, which includes any work that the eviction put off.',
  table: list('ns', { 'reloading, ns': 'reload' }),
  rows: [
    {
      id: 'made-from',
      label: 'a hit',
      base: 'plain',
      subjects: { plain: plainHit(FOLLOW), 'made-from-100': decorated((all) => all.madeFrom(100), hits, FOLLOW) },
    },
    {
      id: 'plain',
      label: 'a plain hit',
      base: OTHER_BUILD,
      subjects: { follow: plainHit(FOLLOW), default: plainHit(), [OTHER_BUILD]: plainHit() },
    },
    ...[1, 100, 10_000].map(evictionRow),
  ],
};
