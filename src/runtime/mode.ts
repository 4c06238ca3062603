import { shared } from './copies';

/** What the settings come to, in the form that every call can afford to test. */
export const mode = /* @__PURE__ */ shared('mode', () => ({
  follow: false,
  strict: false,
  /** The share of fresh hits to verify. */
  verify: 0,
  /** Raised when the rules on sharing change, so that nothing which was cached under the old ones is used. */
  epoch: 0,
  /** Raised with that, and with any member's own epoch, so that a hit has one number to check. */
  changes: 0,
  /**
   * Set, for good, by the first use of anything that can change what a hit must do, such as `follow` or a transaction.
   * Until then a hit doesn't ask where it was called from.
   */
  hitsCheckContext: false,
  /** True once a cache is shared by a tenant, and so must know every guard that its loads meet. */
  hasTenants: false,
  /** What needs `follow` to stay on, if anything does. */
  followNeededBy: undefined as string | undefined,
}));
