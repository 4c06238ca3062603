import { AccessDeniedError } from '../../base/errors';
import { isCallersAbort } from '../../runtime/abort';
import { mode } from '../../runtime/mode';
import type { Call } from '../call';
import type { Entry } from '../entry';

/** True for an error that is an answer, so that an old value must not stand in for it. */
export function isRefusal(error: unknown): boolean {
  if (error instanceof AccessDeniedError) return true;
  if (!mode.strict || typeof error !== 'object' || error === null) return false;
  const { status, statusCode } = error as { status?: unknown; statusCode?: unknown };
  return [status, statusCode].some(
    (code) => typeof code === 'number' && code >= 400 && code < 500 && code !== 408 && code !== 429,
  );
}

interface FailingLoad {
  readonly call: Call;
  readonly purpose: string;
  readonly entry: Entry | undefined;
  readonly oldValue: unknown;
  readonly holdsEntry: boolean;
}

/** True if the entry's old value can still be served, so that callers needn't see this failure. */
export function oldValueCovers(load: FailingLoad, error: unknown): boolean {
  const { call, entry, oldValue } = load;
  // Another load, such as a refresh, may have taken the entry over and left its value as it was.
  const hasOld = load.holdsEntry || (oldValue !== undefined && entry!.value === oldValue);
  if (load.purpose === 'refresh' || !hasOld || entry!.overdue >= call.plan.grace) return false;
  return !isRefusal(error) && !isCallersAbort(error, call.args);
}
