import { recording } from '../context/recording';
import { shared } from '../runtime/copies';
import type { Check } from './checks';
import { LoadRecord } from './record';
import type { SourceIndex } from './sources';

/** Each use is told to every load that follows, so past this many at once, a further one isn't kept. */
const MOST_FOLLOWING = 1000;

/**
 * Stands for the async loads that have no frame: in a browser, or begun before the program first needed frames. After an
 * await, nothing tells whose code is running, so each of them takes whatever is used meanwhile for its own.
 */
class UnframedLoads extends LoadRecord {
  private readonly all = new Set<LoadRecord>();
  /** Those that need to hear of every read. There are none in Node, where such a load has a frame. */
  private readonly following = new Set<LoadRecord>();
  /** The identity that was last seen. */
  private lastSeen: string | undefined = undefined;
  /** Those that began since then. The others would learn nothing from seeing it again. */
  private readonly recent = new Set<LoadRecord>();
  /** Those that are shared with their owner, and would stop being so on seeing anybody else. */
  private readonly personal = new Set<LoadRecord>();

  constructor() {
    super({ name: '', follows: true }, undefined);
  }

  add(record: LoadRecord, needsReads: boolean): void {
    this.all.add(record);
    this.recent.add(record);
    if (needsReads && this.following.size < MOST_FOLLOWING) this.following.add(record);
    else if (needsReads) record.ruleOut({ always: 'too many loads ran at once with no async context' });
    recording.unframed = this;
  }

  delete(record: LoadRecord): void {
    for (const records of [this.all, this.following, this.recent, this.personal]) records.delete(record);
    if (this.all.size === 0) recording.unframed = undefined;
  }

  override saw(identity: string | undefined): void {
    const due = identity === this.lastSeen ? [...this.recent] : [...this.recent, ...this.personal];
    this.lastSeen = identity;
    this.recent.clear();
    for (const record of due) {
      record.saw(identity);
      if (record.sharedWith === 'owner') this.personal.add(record);
      else this.personal.delete(record);
    }
  }

  override asked(check: Check): void {
    this.following.forEach((record) => record.asked(check));
  }

  override dependOn(index: SourceIndex, name: unknown, version?: string): void {
    this.following.forEach((record) => record.read(index, name, version));
  }

  override takeSources(inner: LoadRecord): void {
    this.following.forEach((record) => record.takeSources(inner));
  }

  override endsBy(expires: number | undefined): void {
    this.following.forEach((record) => record.endsBy(expires));
  }

  override ownEviction(): void {}

  override entryRecords(): LoadRecord[] {
    return [...this.all].filter(({ callers }) => callers === undefined);
  }

  override standsFor(): Iterable<LoadRecord> {
    return [...this.following].filter((record) => record.follows);
  }
}

/** The one record of that kind. */
export const unframedLoads = /* @__PURE__ */ shared('unframed loads', () => new UnframedLoads());
