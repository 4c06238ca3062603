import { randomUUID } from 'node:crypto';
import { ignore } from '../base/promises';
import type { LockRequest } from '../runtime/store';
import { after, now, pause } from './clock';
import type { Link } from './link';
import { ENTER } from './scripts';

/** The share of a lease for which its holder trusts it, which leaves room for the two clocks to differ. */
const TRUSTED = 0.9;

/** One place in a lock's line. */
class Place {
  private readonly token = randomUUID();
  /** The last command for the place, which leaving must not overtake. */
  private last: Promise<unknown> | undefined;
  private cancelRenewal: () => void = ignore;
  private cancelExpiry: () => void = ignore;
  private over = false;

  constructor(
    private readonly link: Link,
    private readonly key: string,
    private readonly onLost: () => void,
  ) {}

  /** Takes or renews the place, and gives the number ahead of it. */
  async enter(mustExist: boolean): Promise<number> {
    const { link } = this;
    const args = [this.token, link.lease, mustExist ? 1 : 0];
    return Number(await link.guard(() => (this.last = link.run(ENTER, [this.key], args))));
  }

  /** Keeps the lock, which Redis granted no earlier than `since`. */
  hold(since: number): void {
    this.cancelExpiry();
    this.cancelExpiry = after(since + this.link.lease * TRUSTED - now(), () => this.lose(), true);
    this.renewAfter(this.link.lease / 3);
  }

  /** It never rejects: a place that can't be given up expires. */
  async leave(): Promise<void> {
    const { link } = this;
    this.stop();
    if (this.last === undefined) return;
    const left = this.last.then(ignore, ignore).then(() => link.client.hdel(this.key, this.token));
    left.catch(ignore);
    await link.guard(() => left).catch(ignore);
  }

  private renewAfter(ms: number): void {
    const renew = (): void => {
      const since = now();
      this.enter(true).then(
        (ahead) => this.over || (ahead < 0 ? this.lose() : this.hold(since)),
        () => this.over || this.renewAfter(this.link.lease / 20),
      );
    };
    this.cancelRenewal = after(ms, renew, true);
  }

  private lose(): void {
    this.stop();
    this.onLost();
  }

  private stop(): void {
    this.over = true;
    this.cancelRenewal();
    this.cancelExpiry();
  }
}

/** Waits in a lock's line, first come, first served, and gives the function that leaves it. */
export async function lock(
  link: Link,
  key: string,
  { concurrency, signal, onLost }: LockRequest,
): Promise<() => Promise<void>> {
  const place = new Place(link, link.names.lock(key), onLost);
  try {
    for (let polls = 1; ; polls++) {
      const since = now();
      const behind = (await place.enter(false)) - concurrency;
      if (behind < 0) {
        place.hold(since);
        return () => place.leave();
      }
      signal.throwIfAborted();
      // Whoever is next asks most often, and nobody so seldom that their place expires.
      await pause(Math.min(polls + behind * 2, 25, link.lease / 3));
    }
  } catch (error) {
    void place.leave();
    throw error;
  }
}
