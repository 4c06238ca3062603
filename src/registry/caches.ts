import type { Eviction } from '../tracking/scope';
import { shared } from '../runtime/copies';
import type { Controls, Subject } from './controls';

/** What the registry can do with a `@Cached` member. */
export interface CacheControls extends Controls {
  /** What drops the entry for `args`, or all entries. */
  evictionOf(subject: Subject, args: unknown[] | undefined): Eviction;
  /** For a member with a `key` function: what `args` are keyed on, if that can be told for the subject. */
  readonly keyFor: ((subject: Subject, args: unknown[]) => unknown) | undefined;
  /** Whether this process holds a fresh entry for the caller. */
  has(subject: Subject, args: unknown[]): boolean;
  /** The mark that makes a call with these arguments load anew. */
  refreshOf(self: object, args: unknown[]): object;
  /** Evicts what it holds in memory, since its member is about to be woven anew. */
  retire(): void;
  /** Whether `verify` applies to it. */
  readonly verifies: boolean;
  /** Its `Plan` and its `Backend`, for `proxyweave/inspect` to read. */
  readonly parts: { readonly plan: object; readonly backend: object };
}

/** True for the controls of a `@Cached`. */
export function isCache(controls: Controls): controls is CacheControls {
  return 'evictionOf' in controls;
}

/** Called by `registry.reset()`, before the caches are forgotten. */
export const beforeReset: Set<() => void> = /* @__PURE__ */ shared('before reset', () => new Set<() => void>());
