import { randomUUID } from 'node:crypto';
import { ignore } from '../base/promises';
import { report } from '../runtime/settings';
import type { LockRequest } from '../runtime/store';
import { after, now, pause } from './clock';
import type { Connection } from './connection';
import { ENTER, LEAVE } from './scripts';
import { Sequence } from './sequence';

/** The share of a lease for which its holder trusts it, which leaves room for the two clocks to differ. */
const TRUSTED = 0.9;

/** One place in a lock's line. */
class Place {
  private readonly token = randomUUID();
  private readonly sequence: Sequence;
  private hasAsked = false;
  private cancelRenewal: () => void = ignore;
  private cancelExpiry: () => void = ignore;
  private isOver = false;

  constructor(
    private readonly connection: Connection,
    private readonly key: string,
    private readonly onLost: () => void,
  ) {
    this.sequence = new Sequence(connection);
  }

  /** Takes or renews the place, and gives the number ahead of it. */
  async enter(how: 'join' | 'renew'): Promise<number> {
    const args = [this.token, String(this.connection.lease), how];
    this.hasAsked ||= !this.connection.isDown;
    const [ahead] = await this.sequence.ask([{ script: ENTER, keys: [this.key], args }]);
    return Number(ahead);
  }

  /** Keeps the lock, which Redis granted no earlier than `since`. */
  hold(since: number): void {
    this.cancelExpiry();
    this.cancelExpiry = after(since + this.connection.lease * TRUSTED - now(), () => this.lose(), true);
    this.renewAfter(this.connection.lease / 3);
  }

  /** It never rejects: a place that can't be given up expires. */
  async leave(): Promise<void> {
    const { connection } = this;
    this.stop();
    if (!this.hasAsked) return;
    const left = this.sequence.finish([{ script: LEAVE, keys: [this.key], args: [this.token] }]);
    await connection.wait(connection.budget(), () => left).catch(ignore);
  }

  private renewAfter(ms: number): void {
    const renew = (): void => {
      const since = now();
      this.enter('renew').then(
        (ahead) => this.isOver || (ahead < 0 ? this.lose() : this.hold(since)),
        () => this.isOver || this.renewAfter(this.connection.lease / 20),
      );
    };
    this.cancelRenewal = after(ms, renew, true);
  }

  private lose(): void {
    this.stop();
    try {
      this.onLost();
    } catch (error) {
      report(error, 'redisStore');
    }
  }

  private stop(): void {
    this.isOver = true;
    this.cancelRenewal();
    this.cancelExpiry();
  }
}

/** Waits in a lock's line, first come, first served, and gives the function that leaves it. */
export async function lock(
  connection: Connection,
  key: string,
  { concurrency, signal, onLost }: LockRequest,
): Promise<() => Promise<void>> {
  const place = new Place(connection, connection.names.lock(key), onLost);
  try {
    for (let polls = 1; ; polls++) {
      const since = now();
      const behind = (await place.enter('join')) - concurrency;
      if (behind < 0) {
        place.hold(since);
        return () => place.leave();
      }
      signal.throwIfAborted();
      // Whoever is next asks most often, and nobody so seldom that their place expires.
      await pause(Math.min(polls + behind * 2, 25, connection.lease / 3));
    }
  } catch (error) {
    void place.leave();
    throw error;
  }
}
