import assert from 'node:assert/strict';
import { registry } from 'proxyweave';
import { type AnyDecorator, type Shape, warmCrowd } from '../harness/crowd';
import { matrix } from '../harness/report';
import type { Row, Section, Subject } from '../harness/section';
import { load, loadLater } from '../harness/work';
import { type AsyncCache, asyncCacheDedupe, bentocache, cacheManager } from '../hits/async-caches';
import { around, ByContent, ByKey, ByTwo, Expiring, type NewCache, newLru, newMap } from '../hits/by-hand';
import { cached, PEERS } from '../hits/decorators';
import { awaited, expiring, object, one, type Service, timeHits, two, type Workload } from '../hits/workloads';

function subjectsOf<Instance extends Service<never, unknown>>(
  workload: Workload<Instance>,
  onMap: () => NoInfer<Instance>,
  onLru: () => NoInfer<Instance>,
): Row['subjects'] {
  const decorated =
    (decoratorFor: (shape: Shape) => AnyDecorator): Subject =>
    async () => {
      await warmCrowd(decoratorFor);
      const service = workload.create(decoratorFor(workload.shape));
      const result = await timeHits((calls) => workload.call(service, calls));
      if (decoratorFor === cached)
        assert.equal(
          registry.stats<Service<never, unknown>>(service, 'get').hits,
          result.calls,
          'the counters must be on',
        );
      return result;
    };
  const byHand =
    (create: () => Instance, newCache: NewCache): Subject =>
    async () => {
      await warmCrowd(({ ttl }) => around(newCache(ttl)));
      const service = create();
      return timeHits((calls) => workload.call(service, calls));
    };
  // fast-typescript-memoize has no ttl.
  const peers = Object.entries(PEERS).filter(([name]) => !workload.shape.ttl || name !== 'fast-typescript-memoize');
  return {
    proxyweave: decorated(cached),
    'inline-map': byHand(onMap, newMap),
    'lru-cache': byHand(onLru, newLru),
    ...Object.fromEntries(peers.map(([name, decoratorFor]) => [name, decorated(decoratorFor)])),
  };
}

const asyncOnly =
  (create: () => Promise<AsyncCache>): Subject =>
  async () => {
    const { service, decoratorFor } = await create();
    await warmCrowd(decoratorFor, { awaitAll: true, laps: 30 });
    return timeHits((calls) => awaited.call(service, calls));
  };

export const section: Section = {
  title: 'Hits beside other libraries',
  note: 'CPU time, with one class in a loop, where V8 can inline the method. Each process first serves 40 other classes.',
  table: matrix,
  rows: [
    {
      id: 'one',
      label: 'one argument',
      subjects: subjectsOf(
        one,
        () => new ByKey(newMap(), load),
        () => new ByKey(newLru(), load),
      ),
    },
    {
      id: 'two',
      label: 'two arguments',
      subjects: subjectsOf(
        two,
        () => new ByTwo(newMap()),
        () => new ByTwo(newLru()),
      ),
    },
    {
      id: 'ttl',
      label: '`ttl`',
      subjects: subjectsOf(
        expiring,
        () => new Expiring(load),
        () => new ByKey(newLru(true), load),
      ),
    },
    {
      id: 'async',
      label: 'async, `ttl`',
      subjects: {
        ...subjectsOf(
          awaited,
          () => new Expiring(loadLater),
          () => new ByKey(newLru(true), loadLater),
        ),
        'async-cache-dedupe': asyncOnly(asyncCacheDedupe),
        'cache-manager': asyncOnly(cacheManager),
        bentocache: asyncOnly(() => bentocache({ memory: { maxItems: 1000, serialize: false } })),
      },
    },
    {
      id: 'object',
      label: 'object argument',
      subjects: subjectsOf(
        object,
        () => new ByContent(newMap()),
        () => new ByContent(newLru()),
      ),
    },
  ],
};
