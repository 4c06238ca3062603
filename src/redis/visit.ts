import { ignore } from '../base/promises';
import type { EntryAddress, EntryVisit, Serializer, StoredValue } from '../runtime/store';
import type { Budget } from './batch';
import { asLifetime, now } from './clock';
import type { Connection } from './connection';
import type { Evictions } from './evictions';
import {
  type EntryReply,
  entryText,
  type Found,
  type Header,
  headerIn,
  largeIn,
  MARKER,
  newVersion,
  splitVersions,
  valueAfter,
} from './format';
import { Lease, type Replacement } from './lease';
import { messageText } from './messages';
import { commonDigest, digest } from './names';
import type { Pruner } from './pruner';
import { JOIN, READ, type Step } from './scripts';
import type { Subscription } from './subscription';
import { lostClass } from './values/lost-class';
import { payloadOf } from './values/payload';
import { waitForHolder } from './waiting';

/** After this many other loads have ended with no value, the key is taken to yield none, and the call stops waiting. */
const MOST_HOLDERS = 2;
/** How often a claim starts over, as it does for a personal key or a version that was evicted. */
const MOST_TRIES = 5;
const NO_ARGS: readonly string[] = [];

/** The parts of a store that all its visits share. */
export interface StoreParts {
  readonly connection: Connection;
  readonly subscription: Subscription;
  readonly evictions: Evictions;
  readonly pruner: Pruner;
}

/** What one try for the lease came to. */
type Attempt =
  | { readonly outcome: 'found'; readonly found: Found }
  | { readonly outcome: 'held elsewhere'; readonly entry: string; readonly holder: string }
  | { readonly outcome: 'ours' | 'try again' };

const versionOf = (group: string): Step => ({ script: READ, keys: [group], args: NO_ARGS, isCommon: true });

/** One cached call's dealings with Redis. */
export class Visit implements EntryVisit {
  outdatedSources: string[] | undefined = undefined;
  private readonly shared: string;
  private readonly own: string;
  /** The entry to look in before the caller's own. For a caller who may use no shared value, that is their own too. */
  private readonly first: string;
  /** The digest of the key's own group. */
  private readonly source: string;
  /** The keys of the address's groups. */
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
    const { key, groups } = address;
    const source = (this.source = digest(groups[0]!));
    this.shared = names.entry(source, key === groups[0] ? undefined : key);
    this.own = names.own(this.shared, address.identity);
    this.first = address.personal ? this.own : this.shared;
    this.groups = groups.map((group, at) => (at === 0 ? names.group(source) : names.commonGroup(group)));
    this.personal = address.personal;
    this.budget = parts.connection.budget();
  }

  get watched(): boolean {
    return this.heard !== undefined && this.heard === this.parts.subscription.heard;
  }

  get versions(): string[] | undefined {
    return this.versionText === undefined ? undefined : splitVersions(this.versionText);
  }

  read(): Promise<StoredValue | undefined> {
    const preparing = this.prepare();
    return preparing === undefined ? this.lookUp() : preparing.then(() => this.lookUp());
  }

  async claim(): Promise<StoredValue | undefined> {
    const { connection } = this.parts;
    const holders = new Set<string>();
    try {
      for (let tries = 0; !this.isReleased && tries < MOST_TRIES;) {
        const hasWaitedEnough = holders.size > MOST_HOLDERS;
        if (hasWaitedEnough && !this.replaces) break;
        const attempt = await this.tryLease({ seize: hasWaitedEnough });
        if (attempt.outcome === 'ours') break;
        this.dropLease();
        if (attempt.outcome === 'found') return attempt.found;
        if (attempt.outcome !== 'held elsewhere' || holders.has(attempt.holder)) tries++;
        if (attempt.outcome !== 'held elsewhere' || holders.add(attempt.holder).size > MOST_HOLDERS) continue;
        await waitForHolder(connection, attempt.entry, attempt.holder, () => this.isReleased);
        this.budget.left = connection.timeout;
        // Most loads end with a value, and reading takes a quarter of the commands that a try for the lease does.
        const found = this.replaces ? undefined : await this.read();
        if (found !== undefined && found.freshMs > 0) return found;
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
    this.checkSerializer(stored.value, payload);
    const entry = stored.personal ? this.own : this.shared;
    const marked = stored.personal && lease.entry === this.shared ? [this.shared] : [];
    const sources = await this.keepGroups(lease, [entry, ...marked], stored, isCurrent);
    if (sources === undefined) return false;

    const versions = [...lease.versions];
    const replacement = this.replaces ? await this.replacementOf(versions[0]!) : undefined;
    if (replacement !== undefined) {
      versions[0] = replacement.to;
      // The value may have been made from the one that it replaces.
      sources.delete(this.source);
    }
    const entries = new Map([[entry, entryText(payload, versions.join(''), sources, stored)]]);
    for (const key of marked) entries.set(key, MARKER);
    if (!(await lease.save(entries, stored.keptMs, this.budget, replacement))) return false;
    if (replacement !== undefined) this.parts.evictions.remember(this.source, replacement.from);
    this.parts.pruner.noteSave(this.groups);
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

  private lookUp(): Promise<StoredValue | undefined> {
    const { groups } = this;
    // A step reaches one slot, which has no group but the key's own. The others are read beside it.
    const keys = [this.first, this.own, groups[0]!];
    const steps = groups.map((group, at) => (at === 0 ? { script: READ, keys, args: NO_ARGS } : versionOf(group)));
    const askedAt = now();
    let entry: EntryReply;
    let header: Header | undefined;
    // A hit needs no more of Redis, so it goes on at once. The tick's misses stay together, for the sake of `@Batched`.
    const isHit = (replies: unknown[]): boolean => {
      let versions = '';
      for (let at = 1; at < replies.length; at++) versions += replies[at] as string;
      header = headerIn((entry = { reply: replies[0] as string, versions, askedAt }));
      return header !== undefined && header.freshMs > 0 && header.sources === undefined;
    };
    return this.parts.connection.ask(steps, this.budget, { isFinal: isHit }).then(() => {
      const found = this.valueIn(entry, header);
      return found !== undefined && found.sources === undefined ? found : this.complete(entry, found);
    });
  }

  /** Fetches a value that was too large for its reply, and checks the sources of one that has any. */
  private async complete(entry: EntryReply, small: Found | undefined): Promise<Found | undefined> {
    const found = small ?? (largeIn(entry.reply) && (await this.largeValueIn(entry)));
    return found?.sources === undefined || (await this.sourcesHold(found.sources)) ? found : undefined;
  }

  /** Fetches the value that a reply leaves out for its size, if it does. One that has changed meanwhile counts as none. */
  private async largeValueIn(entry: EntryReply): Promise<Found | undefined> {
    const large = largeIn(entry.reply);
    if (large === undefined) return undefined;
    const text = await this.parts.connection.download(large.isOwn ? this.own : this.first, large.bytes, this.budget);
    if (text === undefined) return undefined;
    const whole = { ...entry, reply: large.head + text };
    return this.valueIn(whole, headerIn(whole));
  }

  private checkSerializer(value: unknown, payload: string): void {
    const { warn } = this.address;
    const error = warn && this.serializer && lostClass(warn, value, payload.slice(2), this.serializer);
    if (error) warn(error);
  }

  /** What must be over before the entry is looked at, if anything: above all, this process's own evictions of it. */
  private prepare(): Promise<unknown> | undefined {
    const { subscription } = this.parts;
    // Without this short wait, the first values that a process reads couldn't be kept in its memory.
    if (subscription.starting !== undefined) return this.wait(subscription.starting).then(() => this.prepare());
    this.heard = subscription.heard;
    if (this.heard === undefined) subscription.wake();
    if (this.parts.evictions.isIdle) return undefined;
    return this.evictionsOf([this.source, ...this.address.groups.slice(1).map(commonDigest)]);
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
    const { reply, holder, pausedMs } = await lease.ask([this.first, this.own], this.budget, how);
    if (lease.versions.some((version) => evictions.isEvicted(version))) return { outcome: 'try again' };
    const versions = (this.versionText = lease.versions.join(''));
    const entry = { reply, versions, askedAt: start };
    const found = this.valueIn(entry, headerIn(entry)) ?? (await this.largeValueIn(entry));
    this.stale = found === undefined || found.freshMs > 0 ? undefined : found.personal ? this.own : this.shared;
    const answers = found !== undefined && !this.replaces && (found.freshMs > 0 || pausedMs > 0);
    if (answers && (found.sources === undefined || (await this.sourcesHold(found.sources)))) {
      return { outcome: 'found', found: found.freshMs > 0 ? found : { ...found, pausedMs } };
    }
    if (this.personal !== wasPersonal) return { outcome: 'try again' };
    return holder === undefined ? { outcome: 'ours' } : { outcome: 'held elsewhere', entry: lease.entry, holder };
  }

  private dropLease(pauseMs?: number): void {
    this.lease?.release(pauseMs);
    this.lease = undefined;
  }

  private valueIn(entry: EntryReply, header: Header | undefined): Found | undefined {
    const { evictions } = this.parts;
    if (entry.reply[0] === 'm' || entry.reply[0] === '2') this.personal = true;
    if (header === undefined) return undefined;
    if (evictions.remembersAny && splitVersions(header.versions).some((each) => evictions.isEvicted(each))) return;
    const found = valueAfter(header, this.serializer, this.address.personal);
    if (found !== undefined) this.versionText = header.versions;
    return found;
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
    if (!versions.every(holds)) {
      const own = lease.versions.length;
      this.outdatedSources = sources.flatMap(([source], at) => (holds(versions[own + at]!, own + at) ? [] : source));
      return undefined;
    }
    if (unversioned.length > 0) {
      if (!(await subscription.catchUp(this.heard, unversioned, this.budget)) || isCurrent?.() === false) return;
    }
    return new Map(sources.map(([source], at) => [source, versions[lease.versions.length + at]!]));
  }

  private async replacementOf(from: string): Promise<Replacement> {
    const { connection, evictions } = this.parts;
    const channels = await connection.waitForChannels(this.budget);
    const announcement = [messageText(evictions.id, [this.address.groups[0]!], from), ...channels];
    return { group: this.groups[0]!, from, to: newVersion(), announcement };
  }
}
