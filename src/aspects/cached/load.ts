import { outsideAnyRequest } from '../../context/frame';
import { AccessDeniedError } from '../../base/errors';
import { isPromise, isThenable } from '../../base/promises';
import { report } from '../../runtime/settings';
import { type Audience, Watch } from '../../context/watch';
import type { Call } from './call';
import { type Entry, personalPath } from './tree';

/** One attempt to fill an entry. It may write only while the entry still names it, which an eviction ends. */
export class Load {
  /** The outcome that callers share, once the load has turned out to be async. */
  promise: Promise<unknown> | undefined = undefined;
  protected readonly watch = new Watch();
  private readonly earlierTags: readonly string[] | undefined;
  /** True if the arguments changed under a refresh or while a store was asked, so the outcome may be another key's. */
  protected strayed = false;

  constructor(
    protected readonly call: Call,
    protected readonly entry: Entry,
    protected readonly tags: readonly string[] | undefined,
    /** True if no caller waits for it: it refreshes a stale value. */
    protected readonly detached: boolean,
  ) {
    this.earlierTags = entry.tags;
  }

  /** The identity of the caller who started it. */
  get owner(): string | undefined {
    return this.watch.owner;
  }

  /** Who may share the outcome, by what the load has done so far. */
  get audience(): Audience {
    const { per } = this.call.plan.options;
    if (this.strayed) return 'nobody';
    if (per === 'everyone') return per;
    const { audience } = this.watch;
    return per === 'principal' && audience === 'everyone' ? 'owner' : audience;
  }

  /** Runs the load, and returns its outcome, not yet copied for the caller. */
  start(): unknown {
    const { entry, tags, earlierTags } = this;
    entry.load = this;
    if (tags !== undefined) this.call.table.tag(entry, earlierTags === undefined ? tags : [...earlierTags, ...tags]);
    let result: unknown;
    try {
      result = this.fetch();
    } catch (error) {
      return this.fail(error);
    }
    if (!isThenable(result)) return this.succeed(result, false);
    return (this.promise = Promise.resolve(result).then(
      (value) => this.succeed(value, true),
      (error) => this.fail(error),
    ));
  }

  /** Runs a load that no caller waits for. */
  startUnattended(): void {
    const onFailure = (error: unknown): void => report(error, this.call.plan.name);
    try {
      const outcome = this.start();
      if (isPromise(outcome)) outcome.catch(onFailure);
    } catch (error) {
      onFailure(error);
    }
  }

  /** Gets the result. */
  protected fetch(): unknown {
    const { call, detached } = this;
    const execute = (): unknown => {
      const outcome = call.execute();
      // A query builder does its work in `then`, which must be watched as the body is.
      return isThenable(outcome) ? Promise.resolve(outcome) : outcome;
    };
    const result = this.watch.run(execute, detached, call.plan.options.per === 'everyone');
    if (!detached || !isPromise(result)) return result;
    // The caller has had its answer, and is free to reuse its arguments while the refresh still reads them.
    return result.finally(() => {
      try {
        this.strayed ||= !call.keyStillHolds;
      } catch {
        this.strayed = true;
      }
    });
  }

  /** Until when a result is fresh; `undefined` if it isn't to be kept. */
  protected expiryOf(result: unknown): number | undefined {
    const { plan, self, args } = this.call;
    const lifetime = plan.lifetimeOf(result, self, args);
    return lifetime === undefined || lifetime === Infinity ? lifetime : Date.now() + lifetime;
  }

  /** True until an eviction takes the entry away. */
  protected get mayWrite(): boolean {
    this.call.table.catchUp();
    return this.entry.load === this;
  }

  /** Puts a value where its audience will find it. */
  protected write(value: unknown, expires: number, isAsync: boolean): void {
    const { entry } = this;
    const { table, path, self } = this.call;
    table.move(entry, this.audience === 'everyone' ? path : personalPath(path, this.owner!));
    table.tag(entry, this.tags);
    table.fill(entry, isAsync ? outsideAnyRequest(() => Promise.resolve(value)) : value, expires, self);
  }

  private succeed(result: unknown, isAsync: boolean): unknown {
    const { call, entry } = this;
    const { plan, table } = call;
    let value = result;
    let expires: number | undefined;
    try {
      // The body may hold on to what it returned, and change it later.
      if (plan.copy !== undefined) value = plan.copy(result);
    } catch (error) {
      return this.fail(error);
    }
    try {
      expires = this.expiryOf(result);
    } catch (error) {
      report(error, plan.name);
    }
    this.watch.end();
    if (!this.mayWrite) return value;
    entry.load = undefined;
    if (expires === undefined || this.audience === 'nobody') table.empty(entry);
    else this.write(value, expires, isAsync);
    return value;
  }

  private fail(error: unknown): unknown {
    const { entry } = this;
    const { plan, table } = this.call;
    this.watch.end();
    if (!this.mayWrite) throw error;
    entry.load = undefined;
    // A refusal is an answer, and the old value must not stand in for it.
    if (!entry.hasValue || error instanceof AccessDeniedError) {
      table.empty(entry);
      throw error;
    }
    table.tag(entry, this.earlierTags ?? this.tags);
    if (plan.ifError === 0 || Date.now() >= entry.expires + plan.ifError) throw error;
    report(error, plan.name);
    return entry.value;
  }
}
