import { from, lastValueFrom, Observable, type Subscriber } from 'rxjs';
import { AbortScope, currentSignal, onAbort } from '../../aspects/resilience/signal';
import { isUnsubscribed, unsubscribedError } from '../../aspects/resilience/unsubscribed';
import { DeclarationError } from '../../base/errors';
import { isObservable } from '../../base/observables';
import { ignore, isThenable } from '../../base/promises';
import { ensure, tagOf } from '../../base/values';
import { runInFrame } from '../../context/frame';
import type { MemberState } from '../../registry/member-state';
import { memberCalls } from '../../registry/refresh';
import { report } from '../../runtime/settings';
import type { Hint, Invoke, Site } from '../../weaver/aspect';
import type { Adapter } from '../../weaver/declarations';
import type { ObservableLike, MemberOf } from '../../weaver/decorator-types';
import { defineBuiltIn } from '../../weaver/define-aspect';
import { execute } from '../../weaver/execution';
import { Call, Calls } from './calls';
import { collect } from './collect';
import { deferred, startDeferred } from './deferred';
import { adaptOptions, unpack } from './emissions';

const callsBySite = /* @__PURE__ */ new WeakMap<Site<unknown>, Calls>();

function callsOf(site: Site<unknown>): Calls {
  return ensure(callsBySite, site, () => new Calls(site.stages.includes('cache')));
}

/** The link next to the body: subscribes to its Observable, and gives the aspects a promise. */
function toPromise(body: Invoke, site: Site<unknown>): Invoke {
  const { name, stages } = site;
  const calls = callsOf(site);
  // A signal from further out is for the body to heed or not, as it is for a promise.
  const hasOwnSignal = stages.includes('timeout') || stages.includes('lock');
  const isBatched = stages.includes('batch');
  let told = false;
  const onOverdue = (error: Error): void => {
    if (!told) report(error, name);
    told = true;
  };

  const outcomeOf = (item: unknown): unknown =>
    isObservable(item) ? collect(from(item as Observable<unknown>), name, onOverdue).outcome : item;
  /** A batch may hold an Observable for each id. */
  const subscribeToItems = (batch: unknown): unknown => {
    if (Array.isArray(batch)) return batch.map(outcomeOf);
    if (tagOf(batch) !== 'Map') return batch;
    return new Map([...(batch as Map<unknown, unknown>)].map(([id, item]) => [id, outcomeOf(item)]));
  };

  return (self, args) => {
    const call = isBatched ? undefined : calls.claim(self, args);
    if (call?.cancelled) throw call.cancelled;
    const source = body(self, args);
    if (!isObservable(source)) {
      if (isBatched) return isThenable(source) ? source.then(subscribeToItems) : subscribeToItems(source);
      if (isThenable(source)) source.then(undefined, ignore);
      throw new DeclarationError(
        `@OnSubscribe on ${name}: it didn't return an Observable. Return one, or remove the mark.`,
      );
    }
    const { outcome, cancel } = collect(from(source as Observable<unknown>), name, onOverdue);
    const signal = hasOwnSignal ? currentSignal() : undefined;
    const stopListening = onAbort(signal, () => cancel(signal?.reason));
    call?.onCancel.add(cancel);
    if (call?.cancelled ?? signal?.aborted) cancel(call?.cancelled ?? signal?.reason);
    return outcome.finally(() => {
      stopListening();
      call?.onCancel.delete(cancel);
    });
  };
}

function lastValueOf(source: Observable<unknown>): Promise<unknown> {
  return lastValueFrom(source, { defaultValue: undefined });
}

/** The outermost link: runs the aspects for each subscriber, and emits their outcome. */
function toObservable(next: Invoke, site: Site<unknown>): Invoke {
  const calls = callsOf(site);
  // A signal ends the wait for a lock or a retry. It turns the async context on, so other members go without.
  const needsSignal = site.stages.includes('lock') || site.stages.includes('retry');

  async function run(call: Call, hint: Hint | undefined): Promise<unknown> {
    const chain = (): unknown => next(call.self, call.args, hint);
    const scope = needsSignal ? new AbortScope() : undefined;
    if (scope !== undefined) call.onCancel.add((reason) => scope.abort(reason));
    try {
      return await calls.start(call, scope ? () => runInFrame({ signal: scope.signal }, chain) : chain);
    } finally {
      scope?.close();
    }
  }

  function serve(subscriber: Subscriber<unknown>, self: object, args: unknown[], hint: Hint | undefined): void {
    const call = new Call(self, [...args]);
    let settled = false;
    const end = (): void => {
      settled = true;
      calls.end(call);
    };
    run(call, hint).then(
      (outcome) => {
        end();
        for (const value of unpack(outcome)) subscriber.next(value);
        subscriber.complete();
      },
      (error: unknown) => {
        end();
        if (subscriber.closed) return;
        // It joined a @Lazy load just as the last subscriber left it, which is what `switchMap` does. If it is the call
        // around it that has been cancelled, another try would only end the same way.
        if (isUnsubscribed(error) && error !== currentSignal()?.reason) serve(subscriber, self, args, hint);
        else subscriber.error(error);
      },
    );
    subscriber.add(() => settled || calls.leave(call, unsubscribedError(site.name)));
  }

  return (self, args, hint) => {
    const source = new Observable((subscriber) => serve(subscriber, self, args, hint));
    deferred.calls?.push({ self, key: site.key, start: () => lastValueOf(source) });
    return source;
  };
}

/** The innermost link, which counts `adapted` as the body. That is given the very `args` that the chain has. */
function executeAdapted(adapted: Invoke, state: MemberState): Invoke {
  const run = execute(
    function (args) {
      return adapted(this as object, args as unknown[]);
    },
    true,
    state,
  );
  return (self, args, hint) => run(self, [args], hint);
}

/** Each layer is adapted by itself, so that a foreign wrapper gets, and gives, what the method does. */
const adapter: Adapter = (bodies, newSite, state) => {
  const sites = bodies.map(newSite);
  return {
    links: bodies.map((body, depth) => {
      const adapted = toPromise((self, args) => body.apply(self, args), sites[depth]!);
      return depth === 0 ? executeAdapted(adapted, state) : adapted;
    }),
    siteFor: (aspect, site) => ({ ...site, options: adaptOptions(aspect, site) }),
    finish: (link, depth) => toObservable(link, sites[depth]!),
  };
};

/** Turns into a compile error unless the decorated member gives an Observable. */
type MustEmit<Member> = [Member] extends [ObservableLike | ((...args: never[]) => ObservableLike)]
  ? unknown
  : { error: '@OnSubscribe is for a method that returns an Observable.' };

/** `@OnSubscribe`, in either dialect. */
export type OnSubscribeDecorator = <Target, Key, Descriptor = unknown>(
  target: Target & MustEmit<MemberOf<Target, Key, Descriptor>>,
  key?: Key,
  descriptor?: Descriptor,
) => void;

/**
 * Marks a method that returns a cold Observable which completes. Nothing runs until someone subscribes, and then the
 * other decorators see the subscription as they would a promise. Unsubscribing cancels it.
 *
 * @example
 * ```ts
 * @OnSubscribe()
 * @Cached({ ttl: '1m' })
 * find(id: string) {
 *   return this.http.get<User>(`/users/${id}`);
 * }
 * ```
 */
export const OnSubscribe = /* @__PURE__ */ defineBuiltIn<unknown>(
  {
    name: 'OnSubscribe',
    stage: 'observe',
    order: Number.MIN_SAFE_INTEGER,
    on: ['method', 'getter'],
    options: {},
    waits: () => true,
    check(_options, { body, fail }) {
      if (/Async|Generator/.test(tagOf(body))) {
        fail(
          'the method must return the Observable itself. Remove `async` or `*`, and wait inside it, as with defer().',
        );
      }
      // From the first such member on, a refresh may meet a call that waits for a subscriber.
      memberCalls.around = startDeferred;
    },
    wrap: toObservable,
    adapter,
  },
  toPromise,
) as (() => OnSubscribeDecorator) & OnSubscribeDecorator;
