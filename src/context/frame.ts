import type { AsyncLocalStorage } from 'node:async_hooks';
import { shared } from '../runtime/copies';
import type { Principal } from '../base/principal';
import type { LoadRecord } from '../tracking/record';
import type { Scope } from '../tracking/scope';

/** What follows a call across awaits. A frame is never changed; inner calls get a changed copy. */
export interface Frame {
  /** True inside `runAs`, whose principal then outranks the configured one. */
  readonly pinned: boolean;
  readonly principal: Principal | undefined;
  /** The record of the innermost load. It may have ended. */
  readonly record: LoadRecord | undefined;
  /** True inside a `runAs` within that load: what is done as a named principal doesn't depend on the load's caller. */
  readonly asOther: boolean;
  /** The innermost write, transaction or verification. It may have ended. */
  readonly scope: Scope | undefined;
  /** The run of `verify` that it began in, which nothing counts. It may have ended. */
  readonly verifying: Scope | undefined;
  /** The entries that `registry.refresh` wants loaded anew. */
  readonly refresh: Set<object> | undefined;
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

const hooks = /* @__PURE__ */ loadHooks();
// An instance slows no promise until its first `run`.
const storage: AsyncLocalStorage<Frame | undefined> | undefined = /* @__PURE__ */ shared(
  'frames',
  () => hooks && new hooks.AsyncLocalStorage<Frame | undefined>(),
);
const sync = /* @__PURE__ */ shared('sync frame', () => ({ frame: undefined as Frame | undefined }));

/** False where there is no `AsyncLocalStorage`: a frame then ends at the first await. */
export const framesCrossAwaits: boolean = storage !== undefined;

/** The frame of the running call, if it has one. */
export function currentFrame(): Frame | undefined {
  return storage === undefined ? sync.frame : storage.getStore();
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
    signal: 'signal' in changes ? changes.signal : outer?.signal,
    locks: 'locks' in changes ? changes.locks : outer?.locks,
  };
  return enterFrame(frame, body);
}

/** Runs `body` in exactly this frame. */
export function enterFrame<T>(frame: Frame, body: () => T): T {
  return storage === undefined ? runInSyncFrame(frame, body) : storage.run(frame, body);
}

/** The changes for work that may outlive the call which starts it, and so is no part of its load, write or locks. */
export const DETACHED: Partial<Frame> = {
  record: undefined,
  scope: undefined,
  refresh: undefined,
  signal: undefined,
  locks: undefined,
};

function runInSyncFrame<T>(frame: Frame | undefined, body: () => T): T {
  const outer = sync.frame;
  sync.frame = frame;
  try {
    return body();
  } finally {
    sync.frame = outer;
  }
}

/** Returns a function that runs code in the present context: ours, and the application's own. */
export function captureContext(): <T>(body: () => T) => T {
  // Destroyed at once, or Jest would report an open handle. It goes on carrying the context all the same.
  const scope = hooks && new hooks.AsyncResource('proxyweave', { requireManualDestroy: true }).emitDestroy();
  if (scope !== undefined) return (body) => scope.runInAsyncScope(body);
  const frame = sync.frame;
  return (body) => runInSyncFrame(frame, body);
}

/** Runs `body` in no request's context, ours or the application's, so that what it makes keeps no request alive. */
export const outsideAnyRequest: <T>(body: () => T) => T = /* @__PURE__ */ captureContext();
