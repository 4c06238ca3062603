import { list } from '../harness/report';
import type { Row, Section } from '../harness/section';
import { asyncCacheDedupe, bentocache } from '../hits/async-caches';
import { bareGet, hitsIn, ours } from '../redis/hits';
import { onRedis } from '../redis/server';

/** The 256 keys fit in the first, and go round the second with next to no hits. */
const ROOMY = 1000;
const TINY = 1;

const redisHits = (id: string, label: string, callers: number): Row => ({
  id,
  label,
  base: 'async-cache-dedupe',
  subjects: {
    proxyweave: hitsIn('Redis', callers, ours(TINY)),
    // With `serialize: false`, it throws on reading from memory what it got from Redis.
    bentocache: hitsIn('Redis', callers, (connection) =>
      bentocache({ connection, memory: { maxItems: TINY, serialize: true } }),
    ),
    'bentocache-one-tier': hitsIn('Redis', callers, (connection) => bentocache({ connection })),
    'async-cache-dedupe': hitsIn('Redis', callers, asyncCacheDedupe),
    'bare-get': hitsIn('Redis', callers, bareGet),
  },
});

export const section: Section = {
  title: 'Redis',
  note: 'Wall time on loopback, divided by the calls. For a Redis hit, the memory tier is too small to hold the keys.',
  ...onRedis,
  table: list('ns a call', { 'calls a second': 'perSecond', "server's reads in 100 calls": 'reads' }),
  rows: [
    {
      id: 'memory-hit',
      label: 'memory-tier hit',
      base: 'bentocache',
      subjects: {
        proxyweave: hitsIn('memory', 1, ours(ROOMY)),
        bentocache: hitsIn('memory', 1, (connection) =>
          bentocache({ connection, memory: { maxItems: ROOMY, serialize: false } }),
        ),
      },
    },
    redisHits('redis-hit', 'Redis hit, one at a time', 1),
    redisHits('64-callers', 'Redis hit, 64 callers', 64),
  ],
};
