import { list } from '../harness/report';
import type { Section } from '../harness/section';
import { allOf } from '../redis/batch';
import { onRedis } from '../redis/server';

export const section: Section = {
  title: 'A batch through Redis',
  note:
    '`Promise.all` over 500 ids of a stored `@Cached @Batched` method, through a proxy that adds 1 ms. ' +
    'The proxy runs in the measured process. Round trips that overlap count once.',
  ...onRedis,
  table: list('ms', {
    'round trips waited for': 'trips',
    'batches to `via`': 'batches',
    'ids to `via`': 'ids',
    errors: 'errors',
  }),
  rows: [
    { id: 'misses', label: 'none stored', subjects: { proxyweave: allOf(0) } },
    { id: 'half', label: 'half stored', subjects: { proxyweave: allOf(250) } },
    { id: 'hits', label: 'all stored', subjects: { proxyweave: allOf(500) } },
  ],
};
