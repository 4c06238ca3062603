/** A count with separators, as in `12,345`. */
export const count = (value: number): string => String(Math.round(value)).replace(/\B(?=(\d{3})+$)/g, ',');

/** A count and its noun, as in `1 entry` or `2 entries`. */
export const counted = (value: number, one: string, many = `${one}s`): string =>
  `${count(value)} ${value === 1 ? one : many}`;

/** A share in whole percent, which is 0 or 100 only if it is exactly so. */
export function percent(share: number): string {
  const whole = Math.round(share * 100);
  return whole === 0 && share > 0 ? '<1%' : whole === 100 && share < 1 ? '>99%' : `${whole}%`;
}

const UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['min', 60_000],
  ['s', 1000],
] as const;

/** A duration in the largest unit of which it has two. */
export function duration(ms: number): string {
  const [unit, length] = UNITS.find(([name, size]) => ms >= (name === 's' ? size : 2 * size)) ?? ['ms', 1];
  return `${Math.floor(ms / length)} ${unit}`;
}
