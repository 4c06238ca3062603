import { list } from '../harness/report';
import type { Section } from '../harness/section';
import { lazyStandIns, proxiesByHand } from '../memory/stand-ins';

const COUNT = 50_000;

export const section: Section = {
  title: 'Lazy stand-ins',
  note: 'CPU time to make one while all are kept, against a proxy class written by hand.',
  table: list('ns each', { 'bytes each': 'bytes' }),
  rows: [
    {
      id: 'make',
      label: '50,000 stand-ins',
      base: 'by-hand',
      subjects: { proxyweave: () => lazyStandIns(COUNT), 'by-hand': () => proxiesByHand(COUNT) },
    },
  ],
};
