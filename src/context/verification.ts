import { ProxyweaveError } from '../base/errors';
import { ignore } from '../base/promises';
import { currentFrame } from './frame';
import { shared } from '../runtime/copies';

/** What the runs of `configure({ verify })` tell a test runner. */
export const verification = /* @__PURE__ */ shared('verification', () => ({
  /** Each hears every `CACHE_MISMATCH`, whatever `onError` does with it. */
  listeners: new Set<(mismatch: ProxyweaveError) => void>(),
  /** The runs that haven't ended. None of them rejects, and one may never settle. */
  running: new Set<Promise<void>>(),
  /** How many runs have begun and not ended. */
  active: 0,
}));

/** True inside a run of `verify`, which moves no counter. */
export function isVerifying(): boolean {
  return verification.active !== 0 && currentFrame()?.verifying?.isOpen === true;
}

/** Gives up the run of `verify`, which has come to a body that it must not run. It fails the call to that member. */
export function abandonVerification({ name, isAsync }: { name: string; isAsync: boolean }): unknown {
  currentFrame()!.verifying!.isAbandoned = true;
  const error = new ProxyweaveError('VERIFY_ENDED', `${name} must not run for \`verify\`, so this run ends here.`);
  if (!isAsync) throw error;
  const refusal = Promise.reject(error);
  // The body may not be waiting for this call.
  refusal.catch(ignore);
  return refusal;
}
