/* eslint-disable @typescript-eslint/no-explicit-any -- each test has arguments and results of its own */
import { AsyncResource } from 'node:async_hooks';
import { Cached, configure, Evicts, type EvictsOptions, registry, type Settings, weave } from 'proxyweave';
import { type Options, useSandbox } from '../aspects/cached/support';

export { ann, bob, type Options, settle, whoAsks } from '../aspects/cached/support';
export { advance, deferred, outcome, outcomeNow, sleep } from '../aspects/resilience/support';

export const cy = { id: 'cy', roles: ['guest'] };

/** Each way to configure the mechanism, for what must hold in all of them. */
export const EVERY_MODE: [string, Settings][] = [
  ['with neither setting', {}],
  ['under follow', { follow: true }],
  ['under strict', { strict: true }],
];
export const FOLLOWING_MODES = EVERY_MODE.slice(1);

/** The modes in which a cache works out for itself who may share a result. */
export const AUTOMATIC_MODES = EVERY_MODE.slice(0, 2);

/**
 * Gives each test fake timers and the settings. It returns a function that takes what `onError` has heard, and a test
 * that leaves any of that untaken fails.
 */
export function useSettings(settings: Settings = {}) {
  const reported = useSandbox();
  const heard = () => reported.splice(0).map(({ error }) => error as Error & { code?: string });
  beforeEach(() => configure(settings));
  afterEach(() => {
    configure({ follow: undefined, strict: undefined, principalKey: undefined, verify: undefined });
    expect(heard()).toEqual([]);
  });
  return heard;
}

/** An object whose `get` caches `body`, and counts its runs. */
export function cached<Result = any>(body: (...args: any[]) => Result, options: Options = {}) {
  class Service {
    runs = 0;
    get(...args: unknown[]): Result {
      this.runs++;
      return body(...args);
    }
    evict(...args: unknown[]) {
      return registry.evict(this as Service, 'get', args);
    }
  }
  return new (weave(Service, { get: [Cached(options as object)] }))();
}

/** Makes `body` an evicting method, with any other decorators. */
export function evicting<Result>(
  options: EvictsOptions<object, any[]>,
  body: (...args: any[]) => Result,
  ...others: any[]
) {
  class Writer {
    write(...args: unknown[]): Result {
      return body(...args);
    }
  }
  const writer = new (weave(Writer, { write: [Evicts(options as object), ...others] }))();
  return (...args: unknown[]) => writer.write(...args);
}

/** Runs the fake clock until the promise has settled. */
export async function finish<T>(promise: T): Promise<Awaited<T>> {
  Promise.resolve(promise).catch(() => {});
  await jest.runAllTimersAsync();
  return await promise;
}

/** Opens something that, like a socket, calls back in the context in which it was opened. */
export function openSocket() {
  const resource = new AsyncResource('socket', { requireManualDestroy: true });
  return <T>(onData: () => T) => resource.runInAsyncScope(onData);
}
export type Socket = ReturnType<typeof openSocket>;

export const range = (length: number) => Array.from({ length }, (_, at) => at);
