import { ensure } from '../../base/values';
import type { Reading } from './readings';

/** A quarter of the series that the SDK allows a metric by default. */
const MAX_ZEROS = 500;

/**
 * Chooses the series to publish. One that starts at 0 lets a query see its first rise, but an SDK never frees a series,
 * so zeros may open only the first few of each metric.
 */
export class Series {
  private readonly open = new WeakMap<Reading, Set<string>>();
  private readonly countByMetric = new Map<string, number>();

  /** Whether to publish this figure. Once one has been published, it always is. */
  admit(metric: string, reading: Reading, stat: string, value: number): boolean {
    const stats = ensure(this.open, reading, () => new Set<string>());
    if (stats.has(stat)) return true;
    const count = this.countByMetric.get(metric) ?? 0;
    if (value === 0 && count >= MAX_ZEROS) return false;
    this.countByMetric.set(metric, count + 1);
    stats.add(stat);
    return true;
  }
}
