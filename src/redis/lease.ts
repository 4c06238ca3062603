import { randomUUID } from 'node:crypto';
import { ignore } from '../base/promises';
import type { Budget } from './batch';
import { asLifetime } from './clock';
import type { Connection } from './connection';
import { newVersion } from './format';
import { CLAIM, DELETE, DISCARD, JOIN, RELEASE, RENEW, REPLACE, SAVE, type Step } from './scripts';
import { Sequence } from './sequence';
import { LARGE } from './transfers';

/** A group's move to a new version, with the message that announces it and the channels. */
export interface Replacement {
  readonly group: string;
  readonly from: string;
  readonly to: string;
  readonly announcement: readonly string[];
}

/** What a try for a lease found. */
export interface Answer {
  /** The entry, with no versions. */
  readonly reply: string;
  /** The token of another process's load, if that has the lease. */
  readonly holder: string | undefined;
  readonly pausedMs: number;
}

/** One try for the sole right to load an entry. While it is held, it renews itself. */
export class Lease {
  /** The versions of the entry's groups when the lease was asked for, which is before the load begins. */
  versions: readonly string[] = [];
  private readonly token = randomUUID();
  private readonly key: string;
  private readonly sequence: Sequence;
  private cancelRenewal: () => void = ignore;
  private isOver = false;

  constructor(
    private readonly connection: Connection,
    readonly entry: string,
    private readonly groups: readonly string[],
  ) {
    this.key = connection.names.lease(entry);
    this.sequence = new Sequence(connection);
  }

  /** Asks for the lease, and reads the entries in the same step. */
  async ask(entries: readonly string[], budget: Budget, { seize }: { seize: boolean }): Promise<Answer> {
    const { token, groups } = this;
    const { lease, names } = this.connection;
    const joins = groups.map((group) => ({
      script: JOIN,
      keys: [group],
      args: [newVersion(), String(lease), this.entry],
    }));
    const keys = [...entries, this.key, names.pause(this.entry)];
    const claim = { script: CLAIM, keys, args: [token, String(lease), seize ? 'seize' : ''] };
    // Nothing is sent to a server that is known to be down, so there would be nothing to give up.
    this.isOver = this.connection.isDown;
    const replies = await this.sequence.ask<unknown>([...joins, claim], budget);
    const [holder, reply, pausedMs] = replies.pop() as [string, string, number];
    this.versions = replies as string[];
    if (holder !== token) this.isOver = true;
    if (!this.isOver) this.renewLater();
    return { reply, holder: holder === token ? undefined : holder, pausedMs: Number(pausedMs) };
  }

  /** The steps that keep the groups for this long, and list entries in them. Each gives its group's version. */
  join(entries: readonly string[], ms: number): Step[] {
    const args = ['', String(asLifetime(ms)), ...entries];
    return this.groups.map((group) => ({ script: JOIN, keys: [group], args }));
  }

  /** Writes entries, unless an eviction or the clock has taken the lease. */
  async save(
    entries: ReadonlyMap<string, string>,
    keptMs: number,
    budget: Budget,
    replacement: Replacement | undefined,
  ): Promise<boolean> {
    const { connection } = this;
    const upload = connection.names.upload(this.entry, this.token);
    const texts = [...entries.values()];
    const isLarge = texts[0]!.length >= LARGE;
    const keys = [this.key, connection.names.pause(this.entry)];
    const args = [this.token, String(asLifetime(keptMs))];
    if (replacement !== undefined) {
      keys.push(replacement.group);
      args.push(replacement.from, replacement.to);
    }
    try {
      if (isLarge) await connection.upload(upload, texts.splice(0, 1, '')[0]!, budget);
      keys.push(...entries.keys(), upload);
      args.push(...texts, ...(replacement?.announcement ?? []));
      const [written] = await this.sequence.ask([{ script: replacement ? REPLACE : SAVE, keys, args }], budget);
      if (Number(written) !== 1) return false;
    } finally {
      // It is gone already if the save went through.
      if (isLarge) connection.post([{ script: DELETE, keys: [upload], args: [] }]).catch(ignore);
    }
    this.isOver = true;
    this.cancelRenewal();
    return true;
  }

  /** Deletes an entry, unless the lease has ended, so that the entry may be newer. */
  async discard(entry: string, budget: Budget): Promise<void> {
    if (this.isOver) return;
    await this.sequence.ask([{ script: DISCARD, keys: [this.key, entry], args: [this.token] }], budget);
  }

  /** Gives the lease up, if it may be ours, and leaves a pause in its place if asked to. */
  release(pauseMs = 0): void {
    if (this.isOver) return;
    this.isOver = true;
    this.cancelRenewal();
    const { names, lease } = this.connection;
    const keys = pauseMs > 0 ? [this.key, names.pause(this.entry)] : [this.key];
    const release = { script: RELEASE, keys, args: [this.token, String(asLifetime(pauseMs))] };
    // The groups are kept, since a load around this one may still name their versions as its sources.
    void this.sequence.finish([release, ...this.join([], lease)]);
  }

  private renewLater(): void {
    const { connection } = this;
    const renew = (): void => {
      this.renewLater();
      const step = { script: RENEW, keys: [this.key], args: [this.token, String(connection.lease)] };
      connection.ask([...this.join([this.entry], connection.lease), step]).catch(ignore);
    };
    connection.renewalTimer.add(renew);
    this.cancelRenewal = () => connection.renewalTimer.remove(renew);
  }
}
