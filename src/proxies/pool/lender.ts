import { report } from '../../runtime/settings';
import { startTimer } from '../../base/timers';
import { PoolError } from './errors';
import { Line, type Place } from './line';
import type { Plan } from './options';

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
export type Setback = 'timeouts' | 'refused' | 'createErrors';

interface Waiter<Resource> {
  /** Its place in the line. It has none while a resource is being created or validated for it. */
  place: Place<Waiter<Resource>> | undefined;
  answered: boolean;
  give(resource: Resource): void;
  fail(setback: Setback, error: unknown): void;
}

/** Keeps the resources and the line of callers. A resource counts against `max` until its `destroy` has settled. */
export class Lender<Resource> {
  /** Oldest first. The newest is lent first, so that a surplus grows old and is destroyed. */
  private readonly idle: { resource: Resource; since: number }[] = [];
  private readonly line = new Line<Waiter<Resource>>();
  private total = 0;
  private inUse = 0;
  private waiting = 0;
  private destroying = 0;
  private cancelSweep: (() => void) | undefined;
  private closing: Promise<void> | undefined;
  private onEmpty: (() => void) | undefined;

  constructor(private readonly plan: Plan<Resource>) {}

  stats(): PoolStats {
    return { available: this.idle.length, inUse: this.inUse, waiting: this.waiting, total: this.total };
  }

  /** Resolves to a resource, which must then be given back exactly once. */
  borrow(onSetback: (setback: Setback) => void): Promise<Resource> {
    const refusal = this.findRefusal();
    if (refusal !== undefined) {
      onSetback('refused');
      return Promise.reject(refusal);
    }
    if (this.plan.validate !== undefined || this.idle.length === 0) return this.wait(onSetback);
    this.inUse++;
    return Promise.resolve(this.idle.pop()!.resource);
  }

  giveBack(resource: Resource): void {
    this.inUse--;
    this.shelve(resource);
  }

  close(): Promise<void> {
    if (this.closing !== undefined) return this.closing;
    this.closing = new Promise((resolve) => (this.onEmpty = resolve));
    this.cancelSweep?.();
    this.advance();
    return this.closing;
  }

  private get canServe(): boolean {
    return this.idle.length > 0 || this.total < this.plan.max;
  }

  private findRefusal(): PoolError | undefined {
    const { name, max, maxWaiting } = this.plan;
    if (this.closing !== undefined) {
      return new PoolError('POOL_CLOSED', `${name} is closed. Close it only after its last use.`);
    }
    if (this.canServe || this.line.length < maxWaiting) return undefined;
    const state = `${max} of ${max} resources taken, ${this.line.length} waiting`;
    return new PoolError('POOL_FULL', `${name} is full (${state}). Try later, or raise \`max\` or \`maxWaiting\`.`);
  }

  private wait(onSetback: (setback: Setback) => void): Promise<Resource> {
    return new Promise((resolve, reject) => {
      const answer = (): void => {
        cancelTimeout();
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
        fail: (setback, error) => {
          answer();
          onSetback(setback);
          reject(error);
        },
      };
      const cancelTimeout = startTimer(this.plan.acquireTimeoutMs, () => this.expire(waiter));
      this.waiting++;
      waiter.place = this.line.joinBack(waiter);
      this.advance();
    });
  }

  private expire(waiter: Waiter<Resource>): void {
    const { name, max, acquireTimeoutMs } = this.plan;
    const cause =
      waiter.place === undefined
        ? "`create` or `validate` hasn't finished. Check the resource, or raise `acquireTimeout`"
        : `${this.inUse} of ${max} are in use. Release each one that you acquire, or raise \`max\` or \`acquireTimeout\``;
    if (waiter.place !== undefined) this.line.leave(waiter.place);
    const message = `${name} had no resource within ${acquireTimeoutMs} ms: ${cause}.`;
    waiter.fail('timeouts', new PoolError('POOL_TIMEOUT', message));
  }

  /** Does whatever the last change has made possible. Afterwards either the line is empty or nobody can be served. */
  private advance(): void {
    while (this.line.length > 0 && this.canServe) {
      const waiter = this.line.first!;
      this.line.leave(waiter.place!);
      waiter.place = undefined;
      const spare = this.idle.pop();
      if (spare === undefined) this.createFor(waiter);
      else this.validateFor(waiter, spare.resource);
    }
    if (this.closing === undefined) return this.planSweep();
    for (const { resource } of this.idle.splice(0)) this.destroy(resource);
    if (this.total === 0) this.onEmpty!();
  }

  private createFor(waiter: Waiter<Resource>): void {
    this.total++;
    this.plan.create().then(
      (resource) => this.deliver(waiter, resource),
      (error: unknown) => {
        this.total--;
        if (waiter.answered) report(error, this.plan.name);
        else waiter.fail('createErrors', error);
        this.advance();
      },
    );
  }

  private validateFor(waiter: Waiter<Resource>, resource: Resource): void {
    if (this.plan.validate === undefined) return waiter.give(resource);
    void this.plan.validate(resource).then((isAlive) => {
      if (isAlive) return this.deliver(waiter, resource);
      if (!waiter.answered) waiter.place = this.line.joinFront(waiter);
      this.destroy(resource);
      this.advance();
    });
  }

  private deliver(waiter: Waiter<Resource>, resource: Resource): void {
    if (waiter.answered) this.shelve(resource);
    else waiter.give(resource);
  }

  private shelve(resource: Resource): void {
    this.idle.push({ resource, since: Date.now() });
    this.advance();
  }

  private destroy(resource: Resource): void {
    this.destroying++;
    void this.plan.destroy(resource).then(() => {
      this.destroying--;
      this.total--;
      this.advance();
    });
  }

  /** How long until the oldest idle resource is due to be destroyed; `undefined` if none will be. */
  private untilSweep(): number | undefined {
    const oldest = this.idle[0];
    if (oldest === undefined || this.total - this.destroying <= this.plan.min) return undefined;
    return oldest.since + this.plan.idleTimeoutMs - Date.now();
  }

  private planSweep(): void {
    const delay = this.cancelSweep === undefined ? this.untilSweep() : undefined;
    if (delay !== undefined) this.cancelSweep = startTimer(Math.max(delay, 0), () => this.sweep(), true);
  }

  private sweep(): void {
    this.cancelSweep = undefined;
    while ((this.untilSweep() ?? Infinity) <= 0) this.destroy(this.idle.shift()!.resource);
    this.advance();
  }
}
