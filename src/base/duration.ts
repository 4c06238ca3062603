/** A length of time: milliseconds, or text such as `'250ms'`, `'30s'`, `'5m'`, `'2h'` or `'30d'`. */
export type Duration = number | `${number}${'ms' | 's' | 'm' | 'h' | 'd'}`;

const UNITS: Record<string, number> = { ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5 };

/** What a duration looks like, for error messages. */
export const DURATION_FORMS = "milliseconds (0 or more), or text such as '250ms', '30s', '5m', '2h' or '30d'";

/** A duration in milliseconds, or NaN if the value isn't one. */
export function toMilliseconds(value: unknown): number {
  if (typeof value === 'number') return value >= 0 ? value : NaN;
  const match = typeof value === 'string' ? /^(\d+(?:\.\d+)?|\.\d+)(ms|s|m|h|d)$/.exec(value) : null;
  return match === null ? NaN : Number(match[1]) * UNITS[match[2]!]!;
}
