import { currentFrame, type Frame, framesCrossAwaits, runInFrame } from './frame';
import { invalidArgument } from '../base/errors';
import { identityOf, type Principal, type Witness } from './principal';
import { ignore, isThenable, whenSettled } from '../base/promises';
import { settings } from '../runtime/settings';
import { show } from '../base/text';

let principalsTouched = false;
let muted = false;
let inSource = false;
let bystander: Witness | undefined;
let unfinishedRuns = 0;

function principalIn(frame: Frame | undefined): Principal | undefined {
  if (frame !== undefined && frame.pinned) return frame.principal;
  // Code that a `runAs` lost at an await must not go on with the configured principal, who may have more rights.
  return unfinishedRuns > 0 || settings.principal === undefined ? undefined : askSource(settings.principal);
}

/** Calls the configured function. It may use decorated members, which must not ask it again, so they run anonymously. */
function askSource(source: () => Principal | null | undefined): Principal | undefined {
  if (inSource) return undefined;
  inSource = true;
  try {
    const principal = source() ?? undefined;
    if (!isThenable(principal)) return principal;
    principal.then(undefined, ignore);
    throw invalidArgument('configure(): `principal` returned a promise. Make it sync, or await it and use runAs().');
  } finally {
    inSource = false;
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
  principalsTouched = true;
  // Work done as a named principal doesn't depend on who started the load around it, so that load isn't told.
  const run = (): T => runInFrame({ pinned: true, principal: principal ?? undefined, witness: undefined }, body);
  if (framesCrossAwaits) return run();
  const finish = (): void => void unfinishedRuns--;
  unfinishedRuns++;
  return whenSettled(run, finish, finish) as T;
}

/** Who is calling, or `undefined` for an anonymous caller. A cached load that asks is kept for that principal alone. */
export function currentPrincipal(): Principal | undefined {
  const frame = currentFrame();
  return frame !== undefined && frame.pinned && frame.witness === undefined ? frame.principal : consult(frame);
}

function consult(frame: Frame | undefined): Principal | undefined {
  if (muted) return principalIn(frame);
  if (frame !== undefined && frame.pinned) {
    frame.witness?.saw(identityOf(frame.principal));
    return frame.principal;
  }
  principalsTouched = true;
  let identity: string | undefined;
  const listening = frame?.witness !== undefined || bystander !== undefined;
  try {
    const principal = principalIn(frame);
    if (listening) identity = identityOf(principal);
    return principal;
  } finally {
    // Even a failed look tells the load something about its caller.
    frame?.witness?.saw(identity);
    bystander?.saw(identity);
  }
}

/** The principal, read in a way that no cache counts as consulting it. */
export function peekPrincipal(): Principal | undefined {
  return principalIn(currentFrame());
}

/** The caller's identity, not counted as consulting; `undefined` if the principal is malformed or can't be read. */
export function peekIdentity(): string | undefined {
  try {
    return identityOf(peekPrincipal());
  } catch {
    return undefined;
  }
}

/**
 * Returns a function that runs code as the present caller after a wait. An await alone doesn't ensure that: a
 * configured principal may change meanwhile, and in a browser the frame is gone.
 */
export function rememberCaller(): <T>(body: () => T) => T {
  const frame = currentFrame();
  const identity = peekIdentity();
  const principal = identity === undefined ? undefined : peekPrincipal();
  return (body) =>
    identity === undefined || peekIdentity() === identity
      ? body()
      : runInFrame({ ...frame, pinned: true, principal }, body);
}

function withMuted<T>(value: boolean, body: () => T): T {
  const before = muted;
  muted = value;
  try {
    return body();
  } finally {
    muted = before;
  }
}

/** Runs code whose looks at the principal can't reach a result, such as a logger. */
export function withoutConsulting<T>(body: () => T): T {
  return withMuted(true, body);
}

/** True inside `withoutConsulting`. */
export function isMuted(): boolean {
  return muted;
}

/** Runs a load that began inside `withoutConsulting`. Its own looks do reach a result. */
export function withConsulting<T>(body: () => T): T {
  return withMuted(false, body);
}

/** True once the program has used principals in any way. */
export function principalsInUse(): boolean {
  return principalsTouched || settings.principal !== undefined;
}

/** Sets the witness who hears every look at the principal outside `runAs`, whichever call makes it. */
export function setBystander(witness: Witness | undefined): void {
  bystander = witness;
}
