import { ignore } from '../base/promises';
import type { LoadRecord } from './record';

/** One of a frame's `locks` that can be lent. */
export interface Lender {
  /** Offers the lock to a load, along with the rest of `locks`. The function that it returns takes the offer back. */
  lend(load: LoadRecord, locks: readonly object[]): () => void;
}

/**
 * Lends a call's locks to a load that it joins. If that load waited for one of them, neither would ever go on. Call the
 * function that it returns when the call has stopped waiting.
 */
export function lendTo(load: LoadRecord, locks: readonly object[] | undefined): () => void {
  if (locks === undefined) return ignore;
  const loans = locks.map((held) => (held as Partial<Lender>).lend?.(load, locks));
  return () => loans.forEach((takeBack) => takeBack?.());
}
