import { currentSignal, onAbort } from '../../aspects/resilience/signal';
import { startTimer } from '../../base/timers';
import { report } from '../../runtime/settings';
import { PoolError } from './errors';
import type { PoolConfig } from './options';
import { Queue, type Place } from './queue';

/** A snapshot of a pool. */
export interface PoolStats {
  /** Resources that are ready to be lent. */
  available: number;
  /** Resources that are lent. */
  inUse: number;
  /** Callers that have no resource yet. */
  waiting: number;
  /** All resources, with those being created, validated or destroyed. Never more than `max`. */
  total: number;
}

/** Why a caller got no resource, as the name of its counter. */
export type Failure = 'timeouts' | 'refused' | 'createErrors';

interface Waiter<Resource> {
  /** Its place in the queue. It has none while a resource is being created or validated for it. */
  place: Place<Waiter<Resource>> | undefined;
  answered: boolean;
  give(resource: Resource): void;
  fail(failure: Failure, error: unknown): void;
}

/** Keeps the resources and the queue of callers. A resource counts against `max` until its `destroy` has settled. */
export class Resources<Resource> {
  /** Oldest first. The newest is lent first, so that a surplus grows old and is destroyed. */
  private readonly idle: { resource: Resource; since: number }[] = [];
  private readonly queue = new Queue<Waiter<Resource>>();
  private total = 0;
  private inUse = 0;
  private waiting = 0;
  private destroying = 0;
  private cancelSweep: (() => void) | undefined;
  private closing: Promise<void> | undefined;
  private onEmpty: (() => void) | undefined;

  constructor(private readonly config: PoolConfig<Resource>) {}

  stats(): PoolStats {
    return { available: this.idle.length, inUse: this.inUse, waiting: this.waiting, total: this.total };
  }

  /** Resolves to a resource, which must then be given back exactly once. */
  borrow(onFailure: (failure: Failure) => void): Promise<Resource> {
    const refusal = this.findRefusal();
    if (refusal !== undefined) {
      onFailure('refused');
      return Promise.reject(refusal);
    }
    if (this.config.validate !== undefined || this.idle.length === 0) return this.wait(onFailure);
    this.inUse++;
    return Promise.resolve(this.idle.pop()!.resource);
  }

  giveBack(resource: Resource): void {
    this.inUse--;
    this.makeIdle(resource);
  }

  close(): Promise<void> {
    if (this.closing !== undefined) return this.closing;
    this.closing = new Promise((resolve) => (this.onEmpty = resolve));
    this.cancelSweep?.();
    this.advance();
    return this.closing;
  }

  private get canServe(): boolean {
    return this.idle.length > 0 || this.total < this.config.max;
  }

  private findRefusal(): PoolError | undefined {
    const { name, max, maxWaiting } = this.config;
    if (this.closing !== undefined) {
      return new PoolError('POOL_CLOSED', `${name} is closed. Close it only after its last use.`);
    }
    if (this.canServe || this.queue.length < maxWaiting) return undefined;
    const state = `${max} of ${max} resources taken, ${this.queue.length} waiting`;
    return new PoolError('POOL_FULL', `${name} is full (${state}). Try later, or raise \`max\` or \`maxWaiting\`.`);
  }

  private wait(onFailure: (failure: Failure) => void): Promise<Resource> {
    const signal = currentSignal();
    // A call whose time is up may still have to clean up, so it gets a resource if it needn't queue for one.
    if (signal?.aborted && !this.canServe) {
      onFailure('timeouts');
      return Promise.reject(signal.reason);
    }
    return new Promise((resolve, reject) => {
      const answer = (): void => {
        cancelTimeout();
        stopListening();
        if (waiter.place !== undefined) this.queue.remove(waiter.place);
        waiter.answered = true;
        this.waiting--;
      };
      const waiter: Waiter<Resource> = {
        place: undefined,
        answered: false,
        give: (resource) => {
          answer();
          this.inUse++;
          resolve(resource);
        },
        fail: (failure, error) => {
          answer();
          onFailure(failure);
          reject(error);
        },
      };
      const cancelTimeout = startTimer(this.config.acquireTimeoutMs, () => this.expire(waiter));
      const stopListening = onAbort(signal?.aborted ? undefined : signal, () =>
        waiter.fail('timeouts', signal!.reason),
      );
      this.waiting++;
      waiter.place = this.queue.push(waiter);
      this.advance();
    });
  }

  private expire(waiter: Waiter<Resource>): void {
    const { name, max, acquireTimeoutMs } = this.config;
    const cause =
      waiter.place === undefined
        ? "`create` or `validate` hasn't finished. Check the resource, or raise `acquireTimeout`"
        : `${this.inUse} of ${max} are in use. Release each one that you acquire, or raise \`max\` or \`acquireTimeout\``;
    const message = `${name} had no resource within ${acquireTimeoutMs} ms: ${cause}.`;
    waiter.fail('timeouts', new PoolError('POOL_TIMEOUT', message));
  }

  /** Does whatever the last change has made possible. Afterwards either the queue is empty or nobody can be served. */
  private advance(): void {
    while (this.queue.length > 0 && this.canServe) {
      const waiter = this.queue.first!;
      this.queue.remove(waiter.place!);
      waiter.place = undefined;
      const spare = this.idle.pop();
      if (spare === undefined) this.createFor(waiter);
      else this.validateFor(waiter, spare.resource);
    }
    if (this.closing === undefined) return this.scheduleSweep();
    for (const { resource } of this.idle.splice(0)) this.destroy(resource);
    if (this.total === 0) this.onEmpty!();
  }

  private createFor(waiter: Waiter<Resource>): void {
    this.total++;
    this.config.create().then(
      (resource) => this.deliver(waiter, resource),
      (error: unknown) => {
        this.total--;
        if (waiter.answered) report(error, this.config.name);
        else waiter.fail('createErrors', error);
        this.advance();
      },
    );
  }

  private validateFor(waiter: Waiter<Resource>, resource: Resource): void {
    if (this.config.validate === undefined) return waiter.give(resource);
    void this.config.validate(resource).then((isAlive) => {
      if (isAlive) return this.deliver(waiter, resource);
      if (!waiter.answered) waiter.place = this.queue.unshift(waiter);
      this.destroy(resource);
      this.advance();
    });
  }

  private deliver(waiter: Waiter<Resource>, resource: Resource): void {
    if (waiter.answered) this.makeIdle(resource);
    else waiter.give(resource);
  }

  private makeIdle(resource: Resource): void {
    this.idle.push({ resource, since: Date.now() });
    this.advance();
  }

  private destroy(resource: Resource): void {
    this.destroying++;
    void this.config.destroy(resource).then(() => {
      this.destroying--;
      this.total--;
      this.advance();
    });
  }

  /** How long until the oldest idle resource is due to be destroyed; `undefined` if none will be. */
  private untilSweep(): number | undefined {
    const oldest = this.idle[0];
    if (oldest === undefined || this.total - this.destroying <= this.config.min) return undefined;
    return oldest.since + this.config.idleTimeoutMs - Date.now();
  }

  private scheduleSweep(): void {
    const delay = this.cancelSweep === undefined ? this.untilSweep() : undefined;
    if (delay !== undefined) this.cancelSweep = startTimer(Math.max(delay, 0), () => this.sweep(), true);
  }

  private sweep(): void {
    this.cancelSweep = undefined;
    while ((this.untilSweep() ?? Infinity) <= 0) this.destroy(this.idle.shift()!.resource);
    this.advance();
  }
}
