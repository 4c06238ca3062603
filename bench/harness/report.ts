import { figure, table } from './markdown';
import type { Row, Sample, SampleOf } from './section';

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2;
}

/** The median of one figure over the rounds. */
export function cell(sample: Sample, name = 'value', decimals?: number): string {
  if (sample?.length === 0) return 'failed';
  if (sample?.[0]?.[name] === undefined) return '–';
  return figure(median(sample.map((result) => result[name]!)), decimals);
}

/** One subject divided by another, round by round: the median, then the lowest and the highest. */
export function ratio(sample: Sample, base: Sample): string {
  if (sample?.length === 0) return 'failed';
  if (!sample || !base?.length || sample === base) return '–';
  const ratios = sample.map(({ value }, round) => value / base[round]!.value);
  const show = (value: number): string => figure(value, value < 10 ? 2 : undefined);
  const spread = ratios.length > 1 ? ` (${show(Math.min(...ratios))}–${show(Math.max(...ratios))})` : '';
  return `${show(median(ratios))}×${spread}`;
}

const namesIn = (row: Row, sampleOf: SampleOf): string[] =>
  Object.keys(row.subjects).filter((name) => sampleOf(row, name));

/** A line for each subject and a column for each row, for rows that share their subjects. */
export function matrix(rows: readonly Row[], sampleOf: SampleOf): string {
  const names = [...new Set(rows.flatMap((row) => namesIn(row, sampleOf)))];
  const lines = names.map((name) => [name, ...rows.map((row) => cell(sampleOf(row, name)))]);
  return table(['ns a call', ...rows.map((row) => row.label)], lines);
}

/** Makes a table with a line for each subject of each row. `more` maps further headings to the figures under them. */
export function list(unit: string, more: Readonly<Record<string, string>> = {}) {
  return (rows: readonly Row[], sampleOf: SampleOf): string => {
    const hasRatios = rows.some((row) => row.base !== undefined);
    const lines = rows.flatMap((row) =>
      namesIn(row, sampleOf).map((name, i) => {
        const sample = sampleOf(row, name);
        const relative = name === row.base ? '1×' : ratio(sample, sampleOf(row, row.base ?? name));
        const figures = Object.values(more).map((each) => cell(sample, each));
        return [i === 0 ? row.label : '', name, cell(sample), ...(hasRatios ? [relative] : []), ...figures];
      }),
    );
    return table(['row', 'subject', unit, ...(hasRatios ? ['ratio'] : []), ...Object.keys(more)], lines, 2);
  };
}
