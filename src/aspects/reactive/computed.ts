import type { ComputedRef } from '@vue/reactivity';
import { findCacheNote } from '../../runtime/cache-note';
import { ignore, isPromise, keepHandles } from '../../base/promises';
import { mode } from '../../runtime/mode';
import { currentFrame } from '../../context/frame';
import { callersRecordIn, takeCaller, trackInside } from '../../tracking/track';
import type { Invoke, Site } from '../../weaver/aspect';
import type { BareDecorator, Decorator } from '../../weaver/decorator-types';
import { defineBuiltIn } from '../../weaver/define-aspect';
import { catchUp, isConstructing } from './construction';
import { vue } from './vue';

/** An outcome that only the read which caused it may have. To Vue each one is a new value, and so a change. */
class SingleUse {
  constructor(
    readonly threw: boolean,
    readonly outcome: unknown,
  ) {}
}

/** One getter of one object. */
class Cell {
  /** Vue also runs the getter between reads, to learn whether an effect must run again. */
  private runs = 0;
  private runsAtLastRead = 0;
  private ref: ComputedRef<unknown>;

  constructor(private readonly getter: () => unknown) {
    this.ref = vue.computed(() => this.run());
  }

  read(onRead: (isHit: boolean) => void): unknown {
    const before = this.runs;
    let result = this.ref.value;
    if (result instanceof SingleUse && this.runs === before) {
      this.ref = vue.computed(() => this.run());
      result = this.ref.value;
    }
    onRead(this.runs === this.runsAtLastRead);
    this.runsAtLastRead = this.runs;
    if (!(result instanceof SingleUse)) return result;
    if (result.threw) throw result.outcome;
    // A new promise, so that a rejection which the caller ignores is still reported.
    return isPromise(result.outcome) ? keepHandles(result.outcome.then(), result.outcome) : result.outcome;
  }

  private run(): unknown {
    this.runs++;
    const frame = currentFrame();
    const run = trackInside({ name: 'a computed getter', follows: mode.follow }, frame, 'no signal');
    const { record } = run;
    let result: unknown;
    try {
      result = run.run(this.getter);
    } catch (error) {
      // Left to Vue, the next read would return the value from before the throw.
      result = new SingleUse(true, error);
    }
    run.end(result instanceof SingleUse ? undefined : result);
    const listener = callersRecordIn(frame);
    if (listener !== undefined) takeCaller(listener, record, frame);
    record.follower?.release();
    // Vue may run the getter only to see whether it has changed, and then nobody gets this promise.
    if (isPromise(result)) result.catch(ignore);
    // A promise may yet reject, or ask who is calling.
    const isKept = result instanceof SingleUse || (record.sharedWith === 'everyone' && !isPromise(result));
    return isKept ? result : new SingleUse(false, result);
  }
}

function compute(next: Invoke, site: Site<object>): Invoke {
  const cellOf = site.local((self) => new Cell(() => next(self, [])));
  const countHit = site.counter('hits');
  const countMiss = site.counter('misses');
  const observed = site.stages.includes('observe');

  return (self, args, hint) => {
    const onRead = (isHit: boolean): void => {
      (isHit ? countHit : countMiss)(self, hint);
      const note = observed ? findCacheNote(site.name, args) : undefined;
      if (note !== undefined) note.cache = isHit ? 'hit' : 'miss';
    };
    if (isConstructing()) {
      // The fields can't be tracked yet, so a value that was kept now would never be refreshed.
      onRead(false);
      return next(self, args, hint);
    }
    catchUp();
    return cellOf(self, hint).read(onRead);
  };
}

/**
 * Caches a getter until something reactive that it read has changed.
 *
 * @example
 * ```ts
 * @Computed get total() {
 *   return this.prices.reduce((sum, price) => sum + price, 0);
 * }
 * ```
 */
export const Computed = defineBuiltIn<object>({
  name: 'Computed',
  stage: 'cache',
  on: ['getter'],
  repeat: 'refuse',
  options: {},
  wrap: compute,
}) as (() => Decorator) & BareDecorator;
