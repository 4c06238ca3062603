import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { configure, registry } from 'proxyweave';
import type { Remote } from 'proxyweave/remote';
import type { Backend, Records } from './backend';
import { NEWS, type Pages } from './pages';

/** Sends the gateway a request with a user's token. */
export type Send = (token: string, path: string, method?: string) => Promise<Response>;

/** How long a scene waits for something that should take a second or two. */
const GIVE_UP_MS = 20_000;

const since = (start: number): number => Math.round(performance.now() - start);
const runsOf = (pages: Pages, member: keyof Pages): number => registry.stats(pages, member).executions;

/** A write evicts one record, and the page that was made from it follows. */
export async function showEviction(send: Send, pages: Pages): Promise<void> {
  console.log('\nA page made from two cached calls, of which a write evicts one');
  async function read(token: string): Promise<void> {
    const page = await (await send(token, '/pages/summary/7')).text();
    const work = `pages made: ${runsOf(pages, 'summary')}, records fetched: ${runsOf(pages, 'labelOf')}`;
    console.log(`  ${token} sees ${page}; ${work}`);
  }
  await read('reader');
  await read('monitor');
  for (const token of ['reader', 'editor']) {
    console.log(`  ${token} relabels the order: ${(await send(token, '/orders/7/label/shipped', 'PUT')).status}`);
  }
  await read('reader');
}

/** Callers get the stale page after `staleIfSlow`, and the load goes on without them. */
export async function showSlowBackend(pages: Pages, backend: Remote<Records>): Promise<void> {
  console.log(`\nThe backend slows to a second, and the news page has a staleIfSlow of ${NEWS.staleIfSlow} ms`);
  const old = await pages.news();
  await backend.slowDown(1000);
  await sleep(NEWS.ttl + 10);

  const start = performance.now();
  const callers = Promise.all(Array.from({ length: 5 }, () => pages.news()));
  await nextTurn();
  const limit = NEWS.staleIfSlow + 10;
  const place = await Promise.race([callers.then(() => 'ahead of'), sleep(limit, 'behind')]);
  const editions = (await callers).map(({ edition }) => edition).join(', ');
  console.log(`  5 callers got editions ${editions} in ${since(start)} ms, ${place} a timer of ${limit} ms`);
  console.log(`  They shared ${runsOf(pages, 'news') - 1} load`);

  let { edition } = old;
  while (edition === old.edition && since(start) < GIVE_UP_MS) {
    await sleep(20);
    ({ edition } = await pages.news());
  }
  console.log(`  Edition ${edition} is served after ${since(start)} ms`);
}

/** Callers keep getting the stale page, and only one in each `refreshPause` tries the backend. */
export async function showOutage(pages: Pages, backend: Backend): Promise<void> {
  console.log(`\nThe backend is down, and the news page has a refreshPause of ${NEWS.refreshPause} ms`);
  const failures: number[] = [];
  let lastSpared = 0;
  configure({
    onError() {
      const previous = failures.at(-1);
      const after = previous === undefined ? '' : ` ${since(previous)} ms after the one before`;
      const spared = previous === undefined ? '' : `; no call after ${lastSpared} ms went without a try`;
      console.log(`  Try ${failures.push(performance.now())} failed${after}${spared}`);
      lastSpared = 0;
    },
  });
  await backend.kill();
  await sleep(NEWS.ttl + 10);

  const [start, runsBefore] = [performance.now(), runsOf(pages, 'news')];
  const editions: number[] = [];
  while (failures.length < 4 && since(start) < GIVE_UP_MS) {
    const [pausedFor, runs, known] = [since(failures.at(-1) ?? start), runsOf(pages, 'news'), failures.length];
    editions.push((await pages.news()).edition);
    // A call that joined a try in flight wasn't spared one.
    if (runsOf(pages, 'news') === runs && runs - runsBefore === known) lastSpared = pausedFor;
    await sleep(10);
  }
  const tries = runsOf(pages, 'news') - runsBefore;
  const served = `${editions.length} callers got edition ${[...new Set(editions)].join(' or ')}`;
  console.log(`  ${served}, and the backend was tried ${tries} times`);
}
