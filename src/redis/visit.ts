import { ignore } from '../base/promises';
import type { EntryAddress, EntryVisit, Serializer, StoredValue } from '../runtime/store';
import type { Budget } from './batch';
import { asLifetime, now, pause } from './clock';
import type { Connection } from './connection';
import type { Evictions } from './evictions';
import {
  type EntryReply,
  entryText,
  type Found,
  MARKER,
  newVersion,
  payloadOf,
  splitVersions,
  valueIn,
} from './format';
import { Lease, type Replacement } from './lease';
import { messageText } from './messages';
import { commonDigest, digest } from './names';
import { JOIN, READ, type Step, VERSION } from './scripts';
import type { Subscription } from './subscription';

/** After this many other loads have ended with no value, the key is taken to yield none, and the call stops waiting. */
const MOST_HOLDERS = 2;
/** How often a claim starts over, as it does for a personal key or a version that was evicted. */
const MOST_TRIES = 5;
const LONGEST_POLL = 50;
const NO_ARGS: readonly string[] = [];

/** The parts of a store that all its visits share. */
export interface StoreParts {
  readonly connection: Connection;
  readonly subscription: Subscription;
  readonly evictions: Evictions;
}

/** What one try for the lease came to. */
type Attempt =
  | { readonly outcome: 'found'; readonly found: Found }
  | { readonly outcome: 'held elsewhere'; readonly holder: string }
  | { readonly outcome: 'ours' | 'try again' };

const versionOf = (group: string): Step => ({ script: VERSION, keys: [group], args: NO_ARGS });

/** One cached call's dealings with Redis. */
export class Visit implements EntryVisit {
  private readonly shared: string;
  private readonly own: string;
  /** The digests of the address's groups, and their keys. */
  private readonly digests: string[];
  private readonly groups: string[];
  /** Waiting for another process's load doesn't spend it. */
  private readonly budget: Budget;
  /** Whether the lease to try for is that of the caller's own entry. */
  private personal: boolean;
  private heard: object | undefined = undefined;
  private lease: Lease | undefined = undefined;
  private versionText: string | undefined = undefined;
  /** The key of the stale value that the last try for the lease found. */
  private stale: string | undefined = undefined;
  private isReleased = false;
  private replaces = false;

  constructor(
    private readonly parts: StoreParts,
    private readonly address: EntryAddress,
    private readonly serializer: Serializer | undefined,
  ) {
    const { names } = parts.connection;
    const key = digest(address.key);
    this.shared = names.entry(key);
    this.own = names.entry(key, address.identity);
    this.digests = address.groups.map((group) => (group === address.key ? key : commonDigest(group)));
    this.groups = this.digests.map((each) => names.group(each));
    this.personal = address.personal;
    this.budget = parts.connection.budget();
  }

  get watched(): boolean {
    return this.heard !== undefined && this.heard === this.parts.subscription.heard;
  }

  get versions(): string[] | undefined {
    return this.versionText === undefined ? undefined : splitVersions(this.versionText);
  }

  async read(): Promise<StoredValue | undefined> {
    const { groups, address } = this;
    const { connection } = this.parts;
    const preparing = this.prepare();
    if (preparing !== undefined) await preparing;
    // A step reaches one slot, which in a Cluster has no group but the key's own. The others are read beside it.
    const near = connection.isCluster ? Number(address.groups[0] === address.key) : groups.length;
    const steps: Step[] = [{ script: READ, keys: this.entries.concat(groups.slice(0, near)), args: NO_ARGS }];
    for (let at = near; at < groups.length; at++) steps.push(versionOf(groups[at]!));
    const start = now();
    const replies = await connection.ask(steps, this.budget);
    const found = this.valueIn({ reply: replies.shift()!, versions: replies.join(''), ageMs: now() - start });
    return found?.sources === undefined || (await this.sourcesHold(found.sources)) ? found : undefined;
  }

  async claim(): Promise<StoredValue | undefined> {
    const holders = new Set<string>();
    let tries = 0;
    try {
      for (let poll = 2; !this.isReleased && tries < MOST_TRIES; poll = Math.min(poll * 2, LONGEST_POLL)) {
        const hasWaitedEnough = holders.size > MOST_HOLDERS;
        if (hasWaitedEnough && !this.replaces) break;
        const attempt = await this.tryLease({ seize: hasWaitedEnough });
        if (attempt.outcome === 'ours') break;
        this.dropLease();
        if (attempt.outcome === 'found') return attempt.found;
        if (attempt.outcome !== 'held elsewhere') {
          tries++;
          continue;
        }
        holders.add(attempt.holder);
        await pause(poll);
        this.budget.left = this.parts.connection.timeout;
      }
      return undefined;
    } catch (error) {
      this.release();
      throw error;
    }
  }

  async reclaim(): Promise<void> {
    this.replaces = true;
    await this.claim();
  }

  async save(stored: StoredValue, isCurrent?: () => boolean): Promise<boolean> {
    const { lease } = this;
    if (lease === undefined) return false;
    const payload = payloadOf(stored.value, this.serializer);
    const entry = stored.personal ? this.own : this.shared;
    const marked = stored.personal && lease.entry === this.shared ? [this.shared] : [];
    const sources = await this.keepGroups(lease, [entry, ...marked], stored, isCurrent);
    if (sources === undefined) return false;

    const versions = [...lease.versions];
    const at = this.replaces ? this.address.groups.indexOf(this.address.key) : -1;
    const replacement = at < 0 ? undefined : await this.replacementOf(at, versions[at]!);
    if (replacement !== undefined) {
      versions[at] = replacement.to;
      // The value may have been made from the one that it replaces.
      sources.delete(this.digests[at]!);
    }
    const entries = new Map([[entry, entryText(payload, versions.join(''), sources, stored)]]);
    for (const key of marked) entries.set(key, MARKER);
    if (!(await lease.save(entries, stored.keptMs, this.budget, replacement))) return false;
    if (replacement !== undefined) this.parts.evictions.remember(this.digests[at]!, replacement.from);
    this.versionText = versions.join('');
    return true;
  }

  pause(ms: number): void {
    this.dropLease(ms);
  }

  async dropStale(): Promise<void> {
    // If this fails, the value's next load tries again.
    if (this.stale !== undefined) await this.lease?.discard(this.stale, this.budget).catch(ignore);
  }

  release(): void {
    this.isReleased = true;
    this.dropLease();
  }

  /** The entries to look in. A caller who may use no shared value has their own in both places. */
  private get entries(): string[] {
    return [this.address.personal ? this.own : this.shared, this.own];
  }

  /** What must be over before the entry is looked at, if anything: above all, this process's own evictions of it. */
  private prepare(): Promise<unknown> | undefined {
    const { subscription } = this.parts;
    // Without this short wait, the first values that a process reads couldn't be kept in its memory.
    if (subscription.starting !== undefined) return this.wait(subscription.starting).then(() => this.prepare());
    this.heard = subscription.heard;
    if (this.heard === undefined) subscription.wake();
    return this.evictionsOf(this.digests);
  }

  private evictionsOf(sources: readonly string[]): Promise<unknown> | undefined {
    const pending = this.parts.evictions.pendingFor(sources);
    return pending && this.wait(pending);
  }

  private wait(work: Promise<unknown>): Promise<unknown> {
    // If Redis is known to be down, nobody else listens to it.
    work.catch(ignore);
    return this.parts.connection.wait(this.budget, () => work);
  }

  private async tryLease(how: { seize: boolean }): Promise<Attempt> {
    await this.prepare();
    if (this.isReleased) return { outcome: 'try again' };
    const { connection, evictions } = this.parts;
    const wasPersonal = this.personal;
    const lease = (this.lease = new Lease(connection, wasPersonal ? this.own : this.shared, this.groups));
    const start = now();
    const { reply, holder, pausedMs } = await lease.ask(this.entries, this.budget, how);
    if (lease.versions.some((version) => evictions.isEvicted(version))) return { outcome: 'try again' };
    const versions = (this.versionText = lease.versions.join(''));
    const found = this.valueIn({ reply, versions, ageMs: now() - start });
    this.stale = found === undefined || found.freshMs > 0 ? undefined : found.personal ? this.own : this.shared;
    const answers = found !== undefined && !this.replaces && (found.freshMs > 0 || pausedMs > 0);
    if (answers && (found.sources === undefined || (await this.sourcesHold(found.sources)))) {
      return { outcome: 'found', found: found.freshMs > 0 ? found : { ...found, pausedMs } };
    }
    if (this.personal !== wasPersonal) return { outcome: 'try again' };
    return holder === undefined ? { outcome: 'ours' } : { outcome: 'held elsewhere', holder };
  }

  private dropLease(pauseMs?: number): void {
    this.lease?.release(pauseMs);
    this.lease = undefined;
  }

  private valueIn(entry: EntryReply): Found | undefined {
    const { evictions } = this.parts;
    if (entry.reply[0] === 'm' || entry.reply[0] === '2') this.personal = true;
    const read = valueIn(entry, this.serializer);
    if (read === undefined) return undefined;
    if (evictions.remembersAny && splitVersions(read.versions).some((each) => evictions.isEvicted(each))) return;
    this.versionText = read.versions;
    return this.address.personal ? { ...read.found, personal: true } : read.found;
  }

  private async sourcesHold(sources: ReadonlyMap<string, string>): Promise<boolean> {
    const { connection, evictions } = this.parts;
    const digests = [...sources.keys()];
    await this.evictionsOf(digests);
    const steps = digests.map((source) => versionOf(connection.names.group(source)));
    const versions = await connection.ask(steps, this.budget);
    return versions.every((version, at) => version === sources.get(digests[at]!) && !evictions.isEvicted(version));
  }

  /**
   * Makes the entries' groups and sources outlive them, and gives the sources with their versions. It gives `undefined`
   * if any has been evicted.
   */
  private async keepGroups(
    lease: Lease,
    entries: readonly string[],
    stored: StoredValue,
    isCurrent: (() => boolean) | undefined,
  ): Promise<Map<string, string> | undefined> {
    const { connection, subscription, evictions } = this.parts;
    const sources = [...(stored.sources ?? [])];
    const ms = asLifetime(stored.keptMs + connection.lease);
    const steps = lease.join(entries, ms);
    const expected: (string | undefined)[] = [...lease.versions];
    const unversioned: string[] = [];
    for (const [source, version] of sources) {
      const group = connection.names.group(source);
      steps.push({ script: JOIN, keys: [group], args: [version === undefined ? newVersion() : '', String(ms)] });
      expected.push(version);
      if (version === undefined) unversioned.push(group);
    }
    const versions = await connection.ask(steps, this.budget);
    const holds = (version: string, at: number): boolean =>
      version !== '?' && version === (expected[at] ?? version) && !evictions.isEvicted(version);
    if (!versions.every(holds)) return undefined;
    if (unversioned.length > 0) {
      if (!(await subscription.catchUp(this.heard, unversioned, this.budget)) || isCurrent?.() === false) return;
    }
    return new Map(sources.map(([source], at) => [source, versions[lease.versions.length + at]!]));
  }

  private async replacementOf(at: number, from: string): Promise<Replacement> {
    const { connection, evictions } = this.parts;
    const channels = await connection.wait(this.budget, () => connection.channels());
    const announcement = [messageText(evictions.id, [this.address.key], from), ...channels];
    return { group: this.groups[at]!, from, to: newVersion(), announcement };
  }
}
