import { shared } from '../runtime/copies';
import type { Check } from './checks';
import { LoadRecord } from './record';
import { recording } from './recording';
import type { SourceIndex } from './sources';

/**
 * Stands for every async load that no frame follows: in a browser, or begun before the program first needed frames.
 * Each of them must assume that whatever is used meanwhile was used by itself.
 */
class BlindLoads extends LoadRecord {
  readonly records: Set<LoadRecord> = new Set();
  /** What all the records have seen, if it is known, so that a run of equal looks costs nothing. */
  private seenByAll: string | undefined = undefined;

  constructor() {
    super('', undefined, true, false);
  }

  add(record: LoadRecord): void {
    this.records.add(record);
    this.seenByAll = undefined;
    recording.blind = this;
  }

  delete(record: LoadRecord): void {
    this.records.delete(record);
    if (this.records.size === 0) recording.blind = undefined;
  }

  override saw(identity: string | undefined): void {
    if (identity === undefined || identity !== this.seenByAll) this.records.forEach((record) => record.saw(identity));
    this.seenByAll = identity;
  }

  override asked(check: Check): void {
    this.records.forEach((record) => record.asked(check));
  }

  override dependOn(index: SourceIndex, name: unknown, version?: string): void {
    this.records.forEach((record) => record.read(index, name, version));
  }

  override tag(tags: readonly string[]): boolean {
    return [...this.records].filter((record) => !('callers' in record) && record.tag(tags)).length > 0;
  }

  override endsBy(expires: number | undefined): void {
    this.records.forEach((record) => record.endsBy(expires));
  }

  override takeSources(inner: LoadRecord): void {
    this.records.forEach((record) => record.takeSources(inner));
  }

  override ownEviction(): void {}

  override standsFor(): Iterable<LoadRecord> {
    return [...this.records].filter((record) => record.follows);
  }
}

/** The one record of that kind. */
export const blindLoads = /* @__PURE__ */ shared('blind loads', () => new BlindLoads());
