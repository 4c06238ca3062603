import { ignore } from '../base/promises';
import type { EntryAddress, EntryVisit, Serializer, StoredValue } from '../runtime/store';
import { now, pause, waited, within } from './clock';
import type { Evictions } from './evictions';
import { entryText, MARKER, payloadOf, valueIn } from './format';
import { Lease } from './lease';
import type { Link } from './link';
import { READ, VERSION } from './scripts';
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

  read(): Promise<StoredValue | undefined> {
    const { link, groups } = this;
    return this.look(async () => {
      const start = now();
      if (!link.client.isCluster) return this.valueIn(await link.run(READ, [...this.entries, ...groups]), '', start);
      // A script reaches one slot, so here the groups are read side by side.
      const replies = [
        link.run<string>(READ, this.entries),
        ...groups.map((group) => link.run<string>(VERSION, [group])),
      ];
      const [reply, ...versions] = await Promise.all(replies);
      return this.valueIn(reply!, versions.join(''), start);
    });
  }

  async claim(): Promise<StoredValue | undefined> {
    const rivals = new Set<string>();
    for (let poll = 2; rivals.size <= MOST_RIVALS; poll = Math.min(poll * 2, LONGEST_POLL)) {
      const { found, rival } = await this.look(() => this.tryLease());
      if (found !== undefined || this.lease !== undefined) return found;
      if (rival === undefined) continue;
      rivals.add(rival);
      await pause(poll);
      this.budget = this.link.timeout;
    }
    return undefined;
  }

  async save(stored: StoredValue): Promise<boolean> {
    const { lease } = this;
    if (lease === undefined) return false;
    const text = entryText(payloadOf(stored.value, this.serializer), lease.versions, stored);
    const entries = new Map([[stored.personal ? this.own : this.shared, text]]);
    if (stored.personal && lease.entry === this.shared) entries.set(this.shared, MARKER);
    return this.spend(() => lease.commit(entries, stored.keptMs));
  }

  release(): void {
    this.released = true;
    this.dropLease();
  }

  /** The entries to look in. A caller who may use no shared value has their own in both places. */
  private get entries(): string[] {
    return [this.address.personal ? this.own : this.shared, this.own];
  }

  private async tryLease(): Promise<{ found?: StoredValue; rival?: string | undefined }> {
    if (this.released) return {};
    const lease = (this.lease = new Lease(this.link, this.personal ? this.own : this.shared, this.groups));
    const start = now();
    const wasPersonal = this.personal;
    const { reply, rival } = await lease.ask(this.entries);
    const found = this.valueIn(reply, lease.versions, start);
    const isFresh = found !== undefined && found.freshMs > 0;
    if (isFresh || rival !== undefined || this.personal !== wasPersonal) this.dropLease();
    return isFresh ? { found } : { rival: this.personal === wasPersonal ? rival : undefined };
  }

  private dropLease(): void {
    this.lease?.release();
    this.lease = undefined;
  }

  private valueIn(reply: string, versions: string, start: number): StoredValue | undefined {
    if (reply[0] === 'm' || reply[0] === '2') this.personal = true;
    const found = valueIn(reply, versions, now() - start, this.serializer);
    return found && this.address.personal ? { ...found, personal: true } : found;
  }

  /** Looks at the entry, once this process's own evictions have reached it. */
  private async look<T>(work: () => Promise<T>): Promise<T> {
    const { subscription, link, evictions, address } = this;
    const ask = (): Promise<T> => link.guard(work);
    const begin = (): Promise<T> => {
      this.span = subscription.span;
      return evictions.pendingFor(address.groups)?.then(ask) ?? ask();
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
