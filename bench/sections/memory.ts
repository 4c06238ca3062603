import { figure, table } from '../harness/markdown';
import { cell } from '../harness/report';
import type { Row, SampleOf, Section, Subject } from '../harness/section';
import { entryBytes, flood, instanceBytes, survivors } from '../memory/caches';

const KEYS = 10_000_000;

interface Probe extends Row {
  readonly unit: string;
}

const probe = (id: string, label: string, unit: string, proxyweave: Subject): Probe => ({
  id,
  label,
  unit,
  untimed: true,
  subjects: { proxyweave },
});

const rows: readonly Probe[] = [
  ...[1000, 10_000].flatMap((max) => [
    probe(`entry-${max}`, `an entry among ${figure(max)}`, 'bytes', () => entryBytes(max, 1)),
    probe(`evicting-${max}`, `an entry among ${figure(max)}, with \`ttl\`, after evictions`, 'bytes', () =>
      entryBytes(max, 5, '1h'),
    ),
  ]),
  probe('instance', 'each of 100,000 instances with one entry', 'bytes', () => instanceBytes(100_000)),
  probe('dropped', '100,000 dropped instances and their values', 'left', () => survivors(100_000)),
  probe('flood-nested', 'distinct keys, nested calls under `follow`', 'KB', () => flood('nested', KEYS)),
  probe('flood-tags', 'distinct tags', 'KB', () => flood('withTags', KEYS)),
  probe('flood-arguments', 'distinct keys, three arguments', 'KB', () => flood('withThree', KEYS)),
  probe('flood-keys', 'distinct keys, one argument', 'KB', () => flood('get', KEYS)),
];

function sizes(chosen: readonly Row[], sampleOf: SampleOf): string {
  const lines = rows
    .filter((row) => chosen.includes(row))
    .map((row) => {
      const sample = sampleOf(row, 'proxyweave');
      const early = sample?.[0]?.early === undefined ? '' : `${cell(sample, 'early', 0)} ${row.unit}, then `;
      return [row.label, sample?.length ? `${early}${cell(sample, 'value', 0)} ${row.unit}` : 'failed'];
    });
  return table(['row', 'measured'], lines);
}

export const section: Section = {
  title: 'Memory',
  note:
    'The heap and typed arrays after a full collection, with small integers as keys and values. ' +
    'Distinct keys go through a cache of 1,000, which is measured after one million and after ten million.',
  table: sizes,
  rows,
};
