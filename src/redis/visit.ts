import { ignore } from '../base/promises';
import type { EntryAddress, EntryVisit, Serializer, StoredValue } from '../runtime/store';
import { asLifetime, now, pause, waited, within } from './clock';
import type { Evictions } from './evictions';
import { entryText, type Found, MARKER, newVersion, payloadOf, splitVersions, valueIn } from './format';
import { Lease, type Replacement } from './lease';
import type { Link } from './link';
import { digest } from './names';
import { KEEP, READ, VERSIONS } from './scripts';
import type { Subscription } from './subscription';

/** After this many other loads have ended with no value, the key is taken to yield none, and the call stops waiting. */
const MOST_RIVALS = 2;
const LONGEST_POLL = 50;

/** One cached call's dealings with Redis. */
export class Visit implements EntryVisit {
  private readonly shared: string;
  private readonly own: string;
  private readonly groups: string[];
  /** Whether the lease to try for is that of the caller's own entry. */
  private personal: boolean;
  /** What is left of the timeout. Waiting for another process's load doesn't spend it. */
  private budget: number;
  private span: object | undefined;
  private lease: Lease | undefined;
  private hasLooked = false;
  private released = false;
  private replaces = false;
  private versionText: string | undefined;

  constructor(
    private readonly link: Link,
    private readonly subscription: Subscription,
    private readonly evictions: Evictions,
    private readonly address: EntryAddress,
    private readonly serializer: Serializer | undefined,
  ) {
    const { names } = link;
    const stem = names.stem(address.key);
    this.shared = names.entry(stem);
    this.own = names.entry(stem, address.identity);
    this.groups = address.groups.map((group) => names.group(group === address.key ? stem : names.commonStem(group)));
    this.personal = address.personal;
    this.budget = link.timeout;
  }

  get watched(): boolean {
    return this.span !== undefined && this.span === this.subscription.span;
  }

  get versions(): string[] | undefined {
    return this.versionText === undefined ? undefined : splitVersions(this.versionText);
  }

  async read(): Promise<StoredValue | undefined> {
    const { link, groups } = this;
    const found = await this.look(async () => {
      const start = now();
      if (!link.client.isCluster) return this.valueIn(await link.run(READ, [...this.entries, ...groups]), '', start);
      // A script reaches one slot, so here the groups are read side by side.
      const replies = [link.run<string>(READ, this.entries), link.runOnEach(VERSIONS, groups)] as const;
      const [reply, versions] = await Promise.all(replies);
      return this.valueIn(reply, versions.join(''), start);
    });
    return found?.sources === undefined || (await this.sourcesHold(found.sources)) ? found : undefined;
  }

  async claim(): Promise<StoredValue | undefined> {
    const rivals = new Set<string>();
    for (let poll = 2; !this.released; poll = Math.min(poll * 2, LONGEST_POLL)) {
      const isTired = rivals.size > MOST_RIVALS;
      if (isTired && !this.replaces) break;
      const wasPersonal = this.personal;
      const { found, rival } = await this.look(() => this.tryLease(isTired));
      const answers = found !== undefined && (found.sources === undefined || (await this.sourcesHold(found.sources)));
      if (!answers && rival === undefined && this.personal === wasPersonal) break;
      this.dropLease();
      if (answers) return found;
      if (rival === undefined || this.personal !== wasPersonal) continue;
      rivals.add(rival);
      await pause(poll);
      this.budget = this.link.timeout;
    }
    return undefined;
  }

  async reclaim(): Promise<void> {
    this.replaces = true;
    await this.claim();
  }

  async save(stored: StoredValue, isCurrent?: () => boolean): Promise<boolean> {
    const { lease, link } = this;
    if (lease === undefined) return false;
    const payload = payloadOf(stored.value, this.serializer);
    const entry = stored.personal ? this.own : this.shared;
    const marks = stored.personal && lease.entry === this.shared ? [this.shared] : [];
    const wanted = [...(stored.sources ?? [])];
    return this.spend(async () => {
      const [isListed, sources] = await link.guard(() =>
        Promise.all([lease.enlist([entry, ...marks], stored.keptMs), this.keepSources(wanted, stored.keptMs)]),
      );
      if (!isListed || sources === undefined) return false;
      if (wanted.some(([, version]) => version === undefined)) {
        if (!(await this.subscription.catchUp(this.span)) || isCurrent?.() === false) return false;
      }
      const versions = splitVersions(lease.versions);
      const replacement = this.replaces ? this.replaceKeyGroup(versions, sources) : undefined;
      const entries = new Map([[entry, entryText(payload, versions.join(''), sources, stored)]]);
      for (const mark of marks) entries.set(mark, MARKER);
      if (!(await link.guard(() => lease.commit(entries, stored.keptMs, replacement)))) return false;
      this.versionText = versions.join('');
      return true;
    });
  }

  pause(ms: number): void {
    this.lease?.release(ms);
    this.lease = undefined;
  }

  release(): void {
    this.released = true;
    this.dropLease();
  }

  /** The entries to look in. A caller who may use no shared value has their own in both places. */
  private get entries(): string[] {
    return [this.address.personal ? this.own : this.shared, this.own];
  }

  /** Asks for the lease, and gives the value too if it would answer a claim. */
  private async tryLease(seize: boolean): Promise<{ found?: Found; rival?: string | undefined }> {
    if (this.released) return {};
    const lease = (this.lease = new Lease(this.link, this.personal ? this.own : this.shared, this.groups));
    const start = now();
    const { reply, rival, pausedMs } = await lease.ask(this.entries, seize);
    const found = this.valueIn(reply, lease.versions, start);
    this.versionText = lease.versions;
    if (found === undefined || this.replaces) return { rival };
    if (found.freshMs > 0) return { found, rival };
    return pausedMs > 0 ? { found: { ...found, pausedMs }, rival } : { rival };
  }

  private async sourcesHold(sources: ReadonlyMap<string, string>): Promise<boolean> {
    const { link, evictions } = this;
    const names = [...sources.keys()];
    const keys = names.map((source) => link.names.source(source));
    const versions = await this.spend(async () => {
      await evictions.pendingFor(names);
      return link.guard(() => link.runOnEach(VERSIONS, keys));
    });
    return names.every((source, at) => versions[at] === sources.get(source));
  }

  /** Makes the sources outlive the entry, and gives their versions; `undefined` if one has been evicted. */
  private async keepSources(
    wanted: readonly (readonly [string, string | undefined])[],
    keptMs: number,
  ): Promise<Map<string, string> | undefined> {
    const { link } = this;
    const keys = wanted.map(([source]) => link.names.source(source));
    const offers = wanted.map(([, version]) => (version === undefined ? newVersion() : ''));
    const ms = asLifetime(keptMs + link.lease);
    const versions = await link.runOnEach(KEEP, keys, (start, end) => [ms, ...offers.slice(start, end)]);
    if (wanted.some(([, version], at) => versions[at] === '?' || (version ?? versions[at]) !== versions[at])) return;
    return new Map(wanted.map(([source], at) => [source, versions[at]!]));
  }

  /** Gives the key's own group a new version among `versions`, and among `sources` if the value was made from itself. */
  private replaceKeyGroup(versions: string[], sources: Map<string, string>): Replacement | undefined {
    const { key, groups } = this.address;
    const at = groups.indexOf(key);
    if (at < 0) return undefined;
    const [from, to] = [versions[at]!, newVersion()];
    versions[at] = to;
    if (sources.has(digest(key))) sources.set(digest(key), to);
    return { group: this.groups[at]!, from, to, notice: this.subscription.notice([key]) };
  }

  private dropLease(): void {
    this.lease?.release();
    this.lease = undefined;
  }

  private valueIn(reply: string, versions: string, start: number): Found | undefined {
    if (reply[0] === 'm' || reply[0] === '2') this.personal = true;
    const read = valueIn(reply, versions, now() - start, this.serializer);
    if (read === undefined) return undefined;
    this.versionText = read.versions;
    return this.address.personal ? { ...read.found, personal: true } : read.found;
  }

  /** Looks at the entry, once this process's own evictions have reached it. */
  private async look<T>(work: () => Promise<T>): Promise<T> {
    const { subscription, link, evictions, address } = this;
    const ask = (): Promise<T> => link.guard(work);
    const begin = (): Promise<T> => {
      this.span = subscription.span;
      return evictions.isIdle ? ask() : evictions.pendingFor(address.groups.map(digest))!.then(ask);
    };
    // Without a short wait, the first values that a process reads couldn't be kept in its memory.
    const starting = this.hasLooked ? undefined : subscription.starting;
    const isOneTrip = !this.hasLooked && starting === undefined && evictions.isIdle;
    this.hasLooked = true;
    try {
      return await this.spend(
        starting ? () => within(link.timeout / 2, starting, ignore).then(begin) : begin,
        isOneTrip,
      );
    } catch (error) {
      this.release();
      throw error;
    }
  }

  /** A visit's first round trip has the whole timeout, which `guard` enforces, so by itself it needs no second timer. */
  private async spend<T>(work: () => Promise<T>, isOneTrip = false): Promise<T> {
    const { link } = this;
    const refusal = link.refusal();
    if (refusal !== undefined) throw refusal;
    const start = waited();
    try {
      return await (isOneTrip ? work() : link.limit(this.budget, work()));
    } finally {
      this.budget -= waited() - start;
    }
  }
}
