import type { AsyncLocalStorage } from 'node:async_hooks';
import type { Principal } from '../base/principal';
import { shared } from '../runtime/copies';

/** What a frame knows of a load's record. The whole of it is `LoadRecord`. */
export interface Recorder {
  /** True while the load runs, and while promises in its result are pending. */
  readonly isOpen: boolean;
  /** Set while part of its result hasn't been searched for promises. */
  readonly searchRest: (() => void) | undefined;
  /** Notes that the load asked who is calling. */
  sawPrincipal(principal: Principal | undefined): void;
  /** The same by the principal's identity, which is `undefined` if they have none. */
  saw(identity: string | undefined): void;
}

/** A second run of a cached body, under `verify`. */
export interface VerifyRun {
  readonly isOpen: boolean;
  /** True if the first run may have written unseen, since it ran in another process. */
  readonly refusesWrites: boolean;
  /** Set once it has come to a body that must not run twice. */
  isAbandoned: boolean;
}

/** What follows a call across awaits. A frame is never changed; inner calls get a changed copy. */
export interface Frame {
  /** True inside `runAs`, whose principal then outranks the configured one. */
  readonly pinned: boolean;
  readonly principal: Principal | undefined;
  /** The record of the innermost load. It may have ended. */
  readonly record: Recorder | undefined;
  /** True inside a `runAs` within that load: what is done as a named principal doesn't depend on the load's caller. */
  readonly asOther: boolean;
  /** The innermost `Scope`: a write, a transaction or a run of `verify`. It may have ended. */
  readonly scope: object | undefined;
  /** The run of `verify` that it began in, which nothing counts. It may have ended. */
  readonly verifying: VerifyRun | undefined;
  /** The entries that `registry.refresh` wants loaded anew. */
  readonly refresh: Set<object> | undefined;
  /** The refresh of an `@Evicts` that it began in. It may have ended. */
  readonly reloading: object | undefined;
  /** What `currentSignal()` returns. */
  readonly signal: (() => AbortSignal) | undefined;
  /** The locks that the call holds, so that it can enter them again. */
  readonly locks: readonly object[] | undefined;
}

type Hooks = typeof import('node:async_hooks');

// Asked for at run time, so that a bundle for the browser has no Node import to resolve.
function loadHooks(): Hooks | undefined {
  const host = globalThis.process as Partial<NodeJS.Process> | undefined;
  if (host?.getBuiltinModule) return host.getBuiltinModule('node:async_hooks');
  // Node before 20.16.
  const load: unknown = host?.versions?.node && typeof module === 'object' && Reflect.get(module, 'require');
  return typeof load === 'function' ? (load.call(module, 'node:async_hooks') as Hooks) : undefined;
}

/** The part of `AsyncLocalStorage` that frames need. */
interface Storage extends Pick<AsyncLocalStorage<Frame | undefined>, 'getStore'> {
  run<Args extends unknown[], T>(frame: Frame | undefined, body: (...args: Args) => T, ...args: Args): T;
}

/** Stands in for `AsyncLocalStorage` in a browser. It loses its frame at the first await. */
function syncStorage(): Storage {
  let current: Frame | undefined;
  return {
    getStore: () => current,
    run(frame, body, ...args) {
      const outer = current;
      current = frame;
      try {
        return body(...args);
      } finally {
        current = outer;
      }
    },
  };
}

const hooks = /* @__PURE__ */ loadHooks();
// An instance slows no promise until its first `run`.
const storage = /* @__PURE__ */ shared('frames', (): Storage =>
  hooks ? new hooks.AsyncLocalStorage() : syncStorage(),
);

/** False where there is no `AsyncLocalStorage`: a frame then ends at the first await. */
export const framesCrossAwaits: boolean = hooks !== undefined;

/** The frame of the running call, if it has one. */
export function currentFrame(): Frame | undefined {
  return storage.getStore();
}

/** Runs `body` in the current frame with some fields changed. The first use turns `AsyncLocalStorage` on. */
export function runInFrame<T>(changes: Partial<Frame>, body: () => T): T {
  const outer = currentFrame();
  const frame: Frame = {
    pinned: changes.pinned ?? outer?.pinned ?? false,
    principal: changes.pinned === undefined ? outer?.principal : changes.principal,
    record: 'record' in changes ? changes.record : outer?.record,
    asOther: changes.asOther ?? ('record' in changes ? (changes.pinned ?? outer?.pinned) : outer?.asOther) ?? false,
    scope: 'scope' in changes ? changes.scope : outer?.scope,
    verifying: changes.verifying ?? outer?.verifying,
    refresh: 'refresh' in changes ? changes.refresh : outer?.refresh,
    reloading: 'reloading' in changes ? changes.reloading : outer?.reloading,
    signal: 'signal' in changes ? changes.signal : outer?.signal,
    locks: 'locks' in changes ? changes.locks : outer?.locks,
  };
  return enterFrame(frame, body);
}

/** Runs `body` in exactly this frame. */
export function enterFrame<T>(frame: Frame, body: () => T): T {
  return storage.run(frame, body);
}

/** A function that runs `body` in exactly this frame. Being bound, it adds nothing to the stack of a recursion. */
export function boundTo<Body extends (...args: never[]) => unknown>(frame: Frame, body: Body): Body {
  return (storage.run as (frame: Frame, body: Body) => unknown).bind(storage, frame, body) as Body;
}

/** The changes for work that may outlive the call which starts it, and so is no part of its load, write or locks. */
export const DETACHED: Partial<Frame> = {
  record: undefined,
  scope: undefined,
  refresh: undefined,
  reloading: undefined,
  signal: undefined,
  locks: undefined,
};

/** Returns a function that runs code in the present context: ours, and the application's own. */
export function captureContext(): <T>(body: () => T) => T {
  // Destroyed at once, or Jest would report an open handle. It goes on carrying the context all the same.
  const scope = hooks && new hooks.AsyncResource('proxyweave', { requireManualDestroy: true }).emitDestroy();
  if (scope !== undefined) return (body) => scope.runInAsyncScope(body);
  const frame = currentFrame();
  return (body) => storage.run(frame, body);
}

/** Runs `body` in no request's context, ours or the application's, so that what it makes keeps no request alive. */
export const outsideAnyRequest: <T>(body: () => T) => T = /* @__PURE__ */ captureContext();
