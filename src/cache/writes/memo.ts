import { identityIn } from '../../context/caller';
import { keyText } from '../../keys/key-text';
import type { Call } from '../call';
import type { Load } from '../load';

// A load's result isn't stored inside a transaction, or inside a write that will evict something that it read. The
// outermost cached call remembers such loads instead, so that its recursion stays as cheap as it is elsewhere.

const memoOf = ({ outer, scope }: Call): Map<string, object> | undefined =>
  outer?.memo !== undefined && outer.memo.scope === scope ? outer.memo.loads : undefined;

/** After any eviction in the same write or transaction, the key is another. */
function keyOf({ table, frame, key, plan, scope }: Call): string {
  const evictedAt = Math.max(0, ...scope!.chain().map((each) => each.evictedAt));
  const orders: string[] = [];
  return (
    keyText([table, evictedAt, identityIn(frame) ?? {}, ...key], plan.name, false, undefined, orders) + orders.join('')
  );
}

/** The load that has been made for the same key, within the same outermost call. */
export function recall(call: Call): Load | undefined {
  const load = memoOf(call)?.get(keyOf(call)) as Load | undefined;
  // With no promise yet, the load is further up this very stack.
  const hasResult = load?.state === 'running' ? load.whenEnded : load?.state === 'returned' && !load.readOnce;
  return hasResult && load!.whyNotShared !== undefined && !load!.record.dontKeep?.always ? load : undefined;
}

/** Remembers a load that is about to start. */
export function remember(load: Load): void {
  const { call } = load;
  const loads = memoOf(call) ?? new Map<string, object>();
  load.record.memo = { scope: call.scope!, loads };
  if (loads.size >= Math.max(call.plan.max, 10_000)) loads.delete(loads.keys().next().value!);
  loads.set(keyOf(call), load);
}
