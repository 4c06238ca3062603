import type { Call } from './call';
import type { Entry } from './entry';
import { loadOf } from './load';
import { ownIn } from './table';

/** What `locate` gives for a caller who can have no entry: a malformed principal, where entries are personal. */
export const NOWHERE = 'nowhere';

/**
 * Finds the entry that a call is about, and notes in `call.identity` whose it is. A key can have one entry that
 * everyone shares, and one for each principal. `per` says which kind a cache has, and under `strict` it defaults
 * to personal. With neither, a load starts in the shared place, and moves to its caller's own if it asks who is calling.
 */
export function locate(call: Call): Entry | undefined | typeof NOWHERE {
  const { plan, table, path } = call;
  const { isPersonal } = plan;
  call.identity = undefined;
  let shared = isPersonal ? undefined : table.find(path, undefined);
  if (shared !== undefined && shared.overdue < plan.whileRevalidating) return shared;

  const running = loadOf(shared);
  // A load that has turned personal is of no use to anybody else, so it makes room for theirs.
  if (running?.sharedWith === 'owner') {
    table.move(shared!, path, running.identity);
    shared = undefined;
  }
  const personal = table.personalAt(path);
  if (personal === undefined && !call.wantsOwn && !isPersonal) return shared;

  const identity = plan.identityIn(call.frame);
  const own = personal && ownIn(personal, identity);
  // Others' own entries don't take a stale shared value away from a caller who has none.
  if (own === undefined && !call.wantsOwn && shared !== undefined && shared.overdue < plan.grace) return shared;
  call.identity = identity;
  if (isPersonal || own?.hasValue) call.tellPersonal();
  if (identity === undefined) return NOWHERE;
  // The caller's own load may still be in the shared place.
  return own === undefined && running?.identity === identity ? shared : own;
}
