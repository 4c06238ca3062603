import type { ProxyweaveError } from '../base/errors';
import { shared } from './copies';

/** What the runs of `configure({ verify })` tell a test runner. */
export const verification = shared('verification', () => ({
  /** Each hears every `CACHE_MISMATCH`, whatever `onError` does with it. */
  listeners: new Set<(mismatch: ProxyweaveError) => void>(),
  /** The runs that haven't ended. None of them rejects, and one may never settle. */
  running: new Set<Promise<void>>(),
}));
