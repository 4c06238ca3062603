import type { Call } from './call';
import type { Entry } from './entry';
import type { Load } from './load';

/** What `locate` gives for a caller who can have no entry: a malformed principal, where entries are personal. */
export const NOWHERE = 'nowhere';

/** The entry's load, unless an eviction has overtaken it. */
export function loadOf(entry: Entry | undefined): Load | undefined {
  const load = entry?.load as Load | undefined;
  return load?.record.outdatedAt === undefined ? load : undefined;
}

/** Finds the entry that a call is about, the shared one or the caller's own, and notes which in `call.identity`. */
export function locate(call: Call): Entry | undefined | typeof NOWHERE {
  const { plan, table, path } = call;
  const { isPersonal } = plan;
  call.identity = undefined;
  let shared = isPersonal ? undefined : table.find(path, undefined);
  if (shared !== undefined && shared.overdue < plan.whileRevalidating) return shared;

  const running = loadOf(shared);
  // A load that has already looked at the principal is of no use to anybody else, so nobody else waits for it.
  if (running?.audience === 'owner') {
    table.move(shared!, path, running.identity);
    shared = undefined;
  }
  const personal = table.personalAt(path);
  if (personal === undefined && !call.wantsOwn && !isPersonal) return shared;

  const identity = plan.identityIn(call.frame);
  const own = identity === undefined ? undefined : (personal?.get(identity) as Entry | undefined);
  // Others' own entries don't take a stale shared value away from a caller who has none.
  if (own === undefined && !call.wantsOwn && shared !== undefined && shared.overdue < plan.grace) return shared;
  call.identity = identity;
  if (isPersonal || own?.hasValue) call.look();
  if (identity === undefined) return NOWHERE;
  if (own !== undefined || shared === undefined || running?.identity !== identity) return own;
  // The caller's own load stays in the shared place for as long as it hasn't looked at the principal.
  return shared;
}
