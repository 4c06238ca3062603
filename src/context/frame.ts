import type { AsyncLocalStorage } from 'node:async_hooks';
import type { Principal, Witness } from './principal';

/** What follows a call across awaits. A frame is never changed; inner calls get a changed copy. */
export interface Frame {
  /** True inside `runAs`, whose principal then outranks the configured one. */
  readonly pinned: boolean;
  readonly principal: Principal | undefined;
  /** The innermost cache load that is running. */
  readonly witness: Witness | undefined;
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

const hooks = loadHooks();
// An instance slows no promise until its first `run`.
const storage: AsyncLocalStorage<Frame | undefined> | undefined = hooks && new hooks.AsyncLocalStorage();
let syncFrame: Frame | undefined;

/** False where there is no `AsyncLocalStorage`: a frame then ends at the first await. */
export const framesCrossAwaits: boolean = storage !== undefined;

/** The frame of the running call, if it has one. */
export function currentFrame(): Frame | undefined {
  return storage === undefined ? syncFrame : storage.getStore();
}

/** Runs `body` in the current frame with some fields changed. The first use turns `AsyncLocalStorage` on. */
export function runInFrame<T>(changes: Partial<Frame>, body: () => T): T {
  const outer = currentFrame();
  const frame: Frame = {
    pinned: changes.pinned ?? outer?.pinned ?? false,
    principal: changes.pinned === undefined ? outer?.principal : changes.principal,
    witness: 'witness' in changes ? changes.witness : outer?.witness,
    signal: 'signal' in changes ? changes.signal : outer?.signal,
    locks: 'locks' in changes ? changes.locks : outer?.locks,
  };
  return storage === undefined ? runInSyncFrame(frame, body) : storage.run(frame, body);
}

function runInSyncFrame<T>(frame: Frame | undefined, body: () => T): T {
  const outer = syncFrame;
  syncFrame = frame;
  try {
    return body();
  } finally {
    syncFrame = outer;
  }
}

/** Returns a function that runs code in the present context: ours, and the application's own. */
export function captureContext(): <T>(body: () => T) => T {
  // Destroyed at once, or Jest would report an open handle. It goes on carrying the context all the same.
  const scope = hooks && new hooks.AsyncResource('proxyweave', { requireManualDestroy: true }).emitDestroy();
  if (scope !== undefined) return (body) => scope.runInAsyncScope(body);
  const frame = syncFrame;
  return (body) => runInSyncFrame(frame, body);
}

/** Runs `body` in no request's context, ours or the application's, so that what it makes keeps no request alive. */
export const outsideAnyRequest: <T>(body: () => T) => T = captureContext();
