import { matchesOf } from '../../registry/look-up';
import { shared } from '../../runtime/copies';

/** A call of an `@OnSubscribe` member, whose aspects wait for a subscriber. */
interface DeferredCall {
  readonly self: object;
  readonly key: string | symbol;
  start(): Promise<unknown>;
}

/**
 * While `startDeferred` is on the stack: where such calls sign in. The result can't tell of them, since an override or
 * another library's wrapper may have made it into something that must not be subscribed to.
 */
export const deferred = /* @__PURE__ */ shared('deferred calls', () => ({
  calls: undefined as DeferredCall[] | undefined,
}));

/** Makes a call of the member `key` for a refresh. If that call waits for a subscriber, this starts it, and gives a promise. */
export function startDeferred(callMember: () => unknown, self: object, key: PropertyKey): unknown {
  const outer = deferred.calls;
  const calls: DeferredCall[] = (deferred.calls = []);
  let result: unknown;
  try {
    result = callMember();
  } finally {
    deferred.calls = outer;
  }
  const isOwn = (call: DeferredCall): boolean =>
    matchesOf(self, key).some(({ listing, subject }) => listing.key === call.key && subject.self === call.self);
  const started = calls.filter(isOwn).map((call) => call.start());
  return started.length === 0 ? result : Promise.all([result, ...started]).then((outcomes) => outcomes.at(-1));
}
