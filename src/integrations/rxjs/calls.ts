import { cancellers } from '../../runtime/abort';

/** One subscriber's way through a member's aspects. */
export class Call {
  /** Why its work is to stop, once nobody wants it. */
  cancelled: Error | undefined;
  /** What to do then. */
  readonly onCancel = new Set<(reason: Error) => void>();
  private controller: AbortController | undefined;

  constructor(
    readonly self: object,
    readonly args: unknown[],
  ) {}

  /** Lets the aspects take its cancelling for a caller's own abort. It is costly, and so made only on request. */
  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.cancelled !== undefined) this.controller.abort(this.cancelled);
    return this.controller.signal;
  }

  cancel(reason: Error): void {
    this.cancelled = reason;
    this.controller?.abort(reason);
    this.onCancel.forEach((stop) => stop(reason));
  }

  isLike(self: object, args: readonly unknown[]): boolean {
    return (
      self === this.self && args.length === this.args.length && args.every((arg, at) => Object.is(arg, this.args[at]))
    );
  }
}

/**
 * The calls of one member that haven't settled. It works out which of them a run of the body is for, and when nobody
 * wants that run any more. The async context can't tell: a browser has none, and a shared load leaves its caller's.
 */
export class Calls {
  /** Those that haven't reached the body. Behind a cache, they may be waiting for another's load. */
  private readonly waiting = new Set<Call>();
  private readonly running = new Set<Call>();
  /** Those whose subscriber has left, and whose load another may still want. */
  private readonly left = new Map<Call, Error>();
  private readonly byArgs = new WeakMap<unknown[], Call>();
  private starting: Call | undefined;

  constructor(private readonly sharesLoads: boolean) {}

  /** Runs `chain`, which starts the call's way through the aspects. */
  start<T>(call: Call, chain: () => T): T {
    const outer = this.starting;
    this.waiting.add(call);
    this.byArgs.set(call.args, call);
    this.starting = call;
    try {
      return chain();
    } finally {
      this.starting = outer;
    }
  }

  /** The call that the body is about to run for; `undefined` for a batch, or a refresh that nobody waits for. */
  claim(self: object, args: unknown[]): Call | undefined {
    const call = this.byArgs.get(args) ?? this.starting ?? this.findWaiting(self, args);
    if (call === undefined) return undefined;
    // A cache passes on a copy of the arguments, and a retry passes that same copy again.
    this.byArgs.set(args, call);
    cancellers.set(args, call);
    if (this.waiting.delete(call)) this.running.add(call);
    this.sweep();
    return call;
  }

  /** Says that the call's subscriber has unsubscribed. */
  leave(call: Call, reason: Error): void {
    if (!this.sharesLoads) return call.cancel(reason);
    this.left.set(call, reason);
    this.sweep();
  }

  /** Says that the call has settled. */
  end(call: Call): void {
    this.waiting.delete(call);
    this.running.delete(call);
    this.left.delete(call);
    this.sweep();
  }

  private findWaiting(self: object, args: unknown[]): Call | undefined {
    for (const call of this.waiting) if (call.isLike(self, args)) return call;
    return undefined;
  }

  /** Cancels the loads that have lost their last subscriber. */
  private sweep(): void {
    for (const [call, reason] of this.left) {
      if (!this.running.has(call) || this.isWanted(call)) continue;
      this.left.delete(call);
      call.cancel(reason);
    }
  }

  /** Only the cache knows its keys, so a waiter whose arguments are those of no running call may be waiting for any. */
  private isWanted(load: Call): boolean {
    for (const waiter of this.waiting) {
      if (this.left.has(waiter)) continue;
      const { self, args } = waiter;
      if (load.isLike(self, args) || ![...this.running].some((other) => other.isLike(self, args))) return true;
    }
    return false;
  }
}
