import { list } from '../harness/report';
import { OTHER_BUILD, type Row, type Section, type Subject } from '../harness/section';
import { burstOfEvictions, fullRedis, largeValue, waiting } from '../redis/load';
import { onRedis } from '../redis/server';

/** A row at a usual size, and one at ten times that. */
function rowsOf(id: string, size: number, label: string, subjectFor: (size: number) => Subject): Row[] {
  return [size, size * 10].map((each) => ({
    id: `${id}-${each}`,
    label: label.replace('N', each.toLocaleString('en')),
    subjects: { proxyweave: subjectFor(each), [OTHER_BUILD]: subjectFor(each) },
  }));
}

export const section: Section = {
  title: 'Redis under load',
  note: 'Wall time: of the whole burst; from the last save until the waiter has all; of one save and one read; of all the misses.',
  whySkipped: onRedis.whySkipped!,
  table: list('ms', {
    'longest stall, ms': 'stall',
    'KB a write': 'kilobytes',
    'messages a write': 'messages',
    commands: 'commands',
    'needless runs': 'runs',
    'entries left': 'entries',
    'at the peak': 'peak',
    errors: 'outages',
  }),
  rows: [
    ...rowsOf('evictions', 2000, 'a burst of N evictions', burstOfEvictions),
    ...rowsOf('waiting', 1000, 'waiting 3 s for N loads', waiting),
    ...rowsOf('large', 3, 'a value of N MB', largeValue),
    ...rowsOf('full', 10_000, 'N keys in 8 MB', fullRedis),
  ],
};
