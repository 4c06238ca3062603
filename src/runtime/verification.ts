import type { ProxyweaveError } from '../base/errors';
import { currentFrame } from '../context/frame';
import { shared } from './copies';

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
  return verification.active !== 0 && currentFrame()?.verifying === true;
}
