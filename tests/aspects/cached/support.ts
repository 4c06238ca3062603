import { Cached, type CachedOptions, configure, currentPrincipal, weave } from 'proxyweave';

export const ann = { id: 'ann', roles: ['admin'] };
export const bob = { id: 'bob', roles: ['guest'] };

/** The id of the caller, which counts as consulting the principal. */
export const whoAsks = () => currentPrincipal()?.id ?? 'nobody';

/** Lets every promise that can settle do so. */
export const settle = () => new Promise((resolve) => setImmediate(resolve));

/** Fakes the clock, and collects what `onError` hears, for each test of the file. */
export function useSandbox() {
  const reported: { error: unknown; name: string }[] = [];
  beforeEach(() => {
    jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick'] });
    reported.length = 0;
    configure({ onError: (error, { name }) => reported.push({ error, name }) });
  });
  afterEach(() => {
    jest.useRealTimers();
    configure({ onError: undefined, principal: undefined, caching: undefined });
  });
  return reported;
}

/** The options of a cache whose method takes and returns anything. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- each test has arguments and results of its own
export type Options = Omit<CachedOptions<object, any[], any>, 'store'>;

/** An object whose cached `get` runs `body`; by default, it returns the number of the execution. */
export function cachedOver<Result = number>(options: Options = {}, body?: (...args: never[]) => Result) {
  let runs = 0;
  class Service {
    get(...args: unknown[]): Result {
      return body ? body(...(args as never[])) : (++runs as Result);
    }
  }
  return new (weave(Service, { get: [Cached(options as object)] }))();
}

/** An object whose cached `get` waits until the test settles its load, and then returns what `finish` makes of it. */
export function slowService(options: Options = {}, finish: (value: unknown) => unknown = (value) => value) {
  const loads: { resolve(value?: unknown): void; reject(error: unknown): void }[] = [];
  const service = cachedOver(options, async () =>
    finish(await new Promise((resolve, reject) => loads.push({ resolve, reject }))),
  );
  /** Settles a load, by default the latest: an error rejects it. */
  const answer = async (outcome?: unknown, load = loads.length - 1) => {
    loads[load]![outcome instanceof Error ? 'reject' : 'resolve'](outcome);
    await settle();
  };
  /** Calls `get`, and answers the load that it starts. */
  const warm = async (value: unknown, ...args: unknown[]) => {
    const result = service.get(...args);
    await answer(value);
    return result;
  };
  return { service, loads, answer, warm };
}

/** The value or the error of a promise, with the rejection handled from the start. */
export const outcomeOf = (promise: Promise<unknown>) => promise.catch((error: unknown) => error);
