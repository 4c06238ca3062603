import { configure } from 'proxyweave';
import { type Crowd, loadsInFlight, otherEntries, otherInstances, otherUsers, timeAmong } from '../growth/crowds';
import { concurrentMisses, entityMisses, hitsInTurn, longKeyHits } from '../growth/inputs';
import { deepestRecursion, entriesMadeFrom, recursiveEntries, wovenMembers } from '../growth/weights';
import { figure, table } from '../harness/markdown';
import { cell, ratio } from '../harness/report';
import type { Result, Row, Sample, SampleOf, Section } from '../harness/section';

/** One thing, measured at two sizes. */
interface Growth {
  readonly id: string;
  /** What the size counts. */
  readonly label: string;
  /** The usual size, and the large one where that isn't ten times as much. */
  readonly sizes: readonly [usual: number, large?: number];
  /** What each figure of the result is. */
  readonly figures: Readonly<Record<string, string>>;
  readonly untimed?: boolean;
  measure(size: number): Promise<Result>;
}

interface GrowthRow extends Row {
  readonly sizes: string;
  readonly figures: Growth['figures'];
}

function rowOf({ id, label, sizes: [usual, large = 10 * usual], measure, ...rest }: Growth, strict = false): GrowthRow {
  const at = (size: number) => () => {
    configure({ strict });
    return measure(size);
  };
  return {
    ...rest,
    id: strict ? `${id}-strict` : id,
    label: strict ? `${label}, strict` : label,
    sizes: `${figure(usual, 0)}, ${figure(large, 0)}`,
    subjects: { usual: at(usual), large: at(large) },
  };
}

const strictRow = (growth: Growth): GrowthRow => rowOf(growth, true);
const bothRows = (growth: Growth): GrowthRow[] => [rowOf(growth), strictRow(growth)];

const HIT = { value: 'a hit, ns' };
const MISS = { value: 'a miss, ns' };
const ENTRY = { value: 'an entry, bytes' };

const crowdRows = (id: string, label: string, usual: number, crowd: Crowd): GrowthRow[] =>
  bothRows({
    id,
    label,
    sizes: [usual],
    figures: { ...HIT, miss: MISS.value, write: 'a write and a miss, ns' },
    measure: (size) => timeAmong(crowd, size),
  });

function depthRow(
  id: string,
  label: string,
  decorator: Parameters<typeof deepestRecursion>[0],
  strict = false,
): GrowthRow {
  const usual = (): Promise<Result> => {
    configure({ strict });
    return deepestRecursion(decorator);
  };
  const figures = { value: 'levels' };
  return { id: `depth-${id}`, label: `recursion, ${label}`, sizes: '–', figures, untimed: true, subjects: { usual } };
}

const rows: readonly GrowthRow[] = [
  ...crowdRows('in-flight', 'loads in flight', 1000, loadsInFlight),
  ...crowdRows('entries', 'other entries', 5000, otherEntries),
  ...crowdRows('users', 'other users', 1000, otherUsers),
  ...crowdRows('instances', "another class's instances", 1000, otherInstances),
  ...bothRows({ id: 'together', label: 'misses at once', sizes: [3000], figures: MISS, measure: concurrentMisses }),
  strictRow({
    id: 'graph',
    label: 'entities that a result reaches',
    sizes: [1000],
    figures: MISS,
    measure: entityMisses,
  }),
  ...(['text', 'bytes'] as const).flatMap((form) => [
    rowOf({
      id: `long-keys-${form}`,
      label: `keys of 17,000 characters, as ${form}`,
      sizes: [100],
      figures: HIT,
      measure: (count) => longKeyHits(count, 17_000, form),
    }),
    rowOf({
      id: `key-length-${form}`,
      label: `characters in each of 1,000 keys, as ${form}`,
      sizes: [16_000, 17_000],
      figures: HIT,
      measure: (length) => longKeyHits(1000, length, form),
    }),
  ]),
  strictRow({ id: 'in-turn', label: 'users with 200 permissions', sizes: [500], figures: HIT, measure: hitsInTurn }),
  strictRow({
    id: 'in-turn-spread',
    label: 'the same users, over 50 instances',
    sizes: [500],
    figures: HIT,
    measure: (count) => hitsInTurn(count, 50),
  }),
  rowOf({
    id: 'members',
    label: '`@Logged` subclasses, 200 methods',
    sizes: [30],
    figures: { value: 'a member, bytes' },
    untimed: true,
    measure: wovenMembers,
  }),
  ...bothRows({
    id: 'fib',
    label: 'levels of a memoized `fib`',
    sizes: [30],
    figures: ENTRY,
    untimed: true,
    measure: recursiveEntries,
  }),
  strictRow({
    id: 'made-from',
    label: 'entries that one is made from',
    sizes: [10],
    figures: ENTRY,
    untimed: true,
    measure: entriesMadeFrom,
  }),
  depthRow('bare', 'undecorated', 'none'),
  depthRow('cached', '`@Cached`', 'Cached'),
  depthRow('cached-strict', '`@Cached`, strict', 'Cached', true),
  depthRow('logged', '`@Logged`', 'Logged'),
];

function atBothSizes(chosen: readonly Row[], sampleOf: SampleOf): string {
  const linesOf = (row: GrowthRow): string[][] =>
    Object.entries(row.figures).map(([name, what], i) => {
      const [usual, large] = ['usual', 'large'].map((size): Sample =>
        sampleOf(row, size)?.map((result) => ({ value: result[name]! })),
      );
      return [...(i === 0 ? [row.label, row.sizes] : ['', '']), what, cell(usual), cell(large), ratio(large, usual)];
    });
  const lines = rows.filter((row) => chosen.includes(row)).flatMap(linesOf);
  return table(['what grows', 'sizes', 'measured', 'usual', 'large', 'ratio'], lines, 3);
}

export const section: Section = {
  title: 'Growth',
  note:
    "A cost that doesn't depend on the size has a ratio near 1, and one in proportion to it near 10. " +
    "More data fits the processor's caches less well, which alone can give about 2. " +
    'Times are by the wall clock: the median of short batches of awaited calls. The write evicts one entry, by its key and by a tag.',
  runs: 1,
  table: atBothSizes,
  rows,
};
