import { list } from '../harness/report';
import type { Section } from '../harness/section';
import { onPostgres } from '../pg/database';
import { insideLoad, outsideLoad, write } from '../pg/queries';
import { serviceSubjects } from '../pg/service';

const [PLAIN, TRACKED, ROWS] = [{}, { tracked: true }, { tracked: true, triggers: true }];

export const section: Section = {
  title: 'PostgreSQL',
  note:
    'Wall time on loopback, with fsync off. Single queries are made one at a time. The services use Drizzle, with 8 callers ' +
    'who make 95 reads to 5 writes, spread evenly over 2,000 rows.',
  ...onPostgres,
  runs: 3,
  table: list('µs a call', {
    "Node's CPU, µs": 'cpu',
    'calls a second': 'perSecond',
    '% hits': 'hits',
    'stale at the end': 'stale',
  }),
  rows: [
    {
      id: 'outside',
      label: 'a read outside a load',
      base: 'pg',
      subjects: { pg: outsideLoad(PLAIN), tracked: outsideLoad(TRACKED) },
    },
    {
      id: 'inlined',
      label: 'the same, with its value in the text',
      base: 'pg',
      subjects: { pg: outsideLoad(PLAIN, true), tracked: outsideLoad(TRACKED, true) },
    },
    {
      id: 'inside',
      label: 'a miss that makes one read',
      base: 'pg',
      subjects: { pg: insideLoad(PLAIN), 'tracked-tables': insideLoad(TRACKED), 'tracked-rows': insideLoad(ROWS) },
    },
    {
      id: 'write',
      label: 'an update of one row',
      base: 'pg',
      subjects: { pg: write(PLAIN), 'tracked-tables': write(TRACKED), 'tracked-rows': write(ROWS) },
    },
    { id: 'by-id', label: 'a service that reads by id', base: 'uncached', subjects: serviceSubjects(0) },
    {
      id: 'service',
      label: 'the same, with a join in half of its reads',
      base: 'uncached',
      subjects: serviceSubjects(0.5),
    },
  ],
};
