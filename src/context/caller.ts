import { invalidArgument } from '../base/errors';
import { ignore, isThenable, whenSettled } from '../base/promises';
import { show } from '../base/text';
import { shared } from '../runtime/copies';
import { mode } from '../runtime/mode';
import { settings } from '../runtime/settings';
import { currentFrame, type Frame, framesCrossAwaits, runInFrame } from './frame';
import type { Principal } from '../base/principal';
import { identityOf } from './identity';
import { recorderIn, recording, unrecorded } from './recording';

const callers = /* @__PURE__ */ shared('callers', () => ({ inSource: false, unfinishedRuns: 0 }));

/** The principal of a frame, read in a way that no load records. */
function principalIn(frame: Frame | undefined): Principal | undefined {
  if (frame !== undefined && frame.pinned) return frame.principal;
  // Code that a `runAs` lost at an await must not go on with the configured principal, who may have more rights.
  return callers.unfinishedRuns > 0 || settings.principal === undefined ? undefined : askSource(settings.principal);
}

/** Calls the configured function. It may use decorated members, which must not ask it again, so they run anonymously. */
function askSource(source: () => Principal | null | undefined): Principal | undefined {
  if (callers.inSource) return undefined;
  callers.inSource = true;
  try {
    const principal = unrecorded(source) ?? undefined;
    if (!isThenable(principal)) return principal;
    principal.then(undefined, ignore);
    throw invalidArgument('configure(): `principal` returned a promise. Make it sync, or await it and use runAs().');
  } finally {
    callers.inSource = false;
  }
}

/**
 * Runs `body`, and everything that it awaits, as `principal`; `undefined` is an anonymous caller.
 *
 * @example
 * ```ts
 * app.use((request, response, next) => runAs(request.user, next));
 * ```
 */
export function runAs<T>(principal: Principal | null | undefined, body: () => T): T {
  if (typeof body !== 'function') throw invalidArgument(`runAs() needs a function to run, not ${show(body)}.`);
  recording.needsFrames = true;
  const run = (): T => runInFrame({ pinned: true, principal: principal ?? undefined, asOther: true }, body);
  if (framesCrossAwaits) return run();
  const finish = (): void => void callers.unfinishedRuns--;
  callers.unfinishedRuns++;
  return whenSettled(run, finish, finish) as T;
}

/** Who is calling, or `undefined` for an anonymous caller. A cached load that asks is kept for that principal alone. */
export function currentPrincipal(): Principal | undefined {
  const frame = currentFrame();
  return frame !== undefined && frame.asOther ? frame.principal : recordedPrincipalIn(frame);
}

function recordedPrincipalIn(frame: Frame | undefined): Principal | undefined {
  if (recording.onStack !== null) recording.needsFrames = true;
  const record = recorderIn(frame);
  if (record === undefined) return principalIn(frame);
  let principal: Principal | undefined;
  try {
    principal = principalIn(frame);
  } catch (error) {
    // Even a failure tells the load something about its caller.
    record.saw(undefined);
    throw error;
  }
  record.sawPrincipal(principal);
  return principal;
}

/** The principal, read in a way that no cache counts as consulting it. */
export function peekPrincipal(): Principal | undefined {
  return principalIn(currentFrame());
}

/** The identity of a frame's caller, unrecorded; `undefined` if the principal is malformed or can't be read. */
export function identityIn(frame: Frame | undefined, rule = identityOf): string | undefined {
  try {
    return rule(principalIn(frame));
  } catch {
    return undefined;
  }
}

/** True if the caller is still `principal`, although the configured function may make a new object each time. */
function isStill(principal: Principal | undefined): boolean {
  const textOf = (one: Principal | undefined): string =>
    JSON.stringify([one?.id, one?.tenant, one?.roles, one?.permissions]);
  try {
    const now = peekPrincipal();
    return now === principal || (!mode.strict && !settings.principalKey && textOf(now) === textOf(principal));
  } catch {
    return false;
  }
}

/**
 * Returns a function that runs code as the present caller after a wait. An await alone doesn't ensure that: a
 * configured principal may change meanwhile, and in a browser the frame is gone.
 */
export function rememberCaller(): <T>(body: () => T) => T {
  const frame = currentFrame();
  let principal: Principal | undefined;
  try {
    principal = principalIn(frame);
  } catch {
    return (body) => body();
  }
  return (body) => (isStill(principal) ? body() : runInFrame({ ...frame, pinned: true, principal }, body));
}
