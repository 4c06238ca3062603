import type { Listing } from '../registry/directory';
import { requireMatches } from '../registry/look-up';
import type { MemberName } from '../registry/registry';
import { ProxyweaveError } from '../base/errors';
import { holderOf } from '../base/values';
import { inRunningOrder } from './declarations';
import type { Member } from './member';

/** One aspect in a member's call chain. */
export interface Explanation {
  aspect: string;
  options: unknown;
}

/**
 * Lists the aspects on a member of an object or a class, in running order.
 *
 * @example
 * ```ts
 * explain(UserService, 'getUsers').map(({ aspect }) => aspect); // ['Logged', 'Guarded', 'Cached']
 * ```
 */
export function explain<Target extends object>(target: Target, member: MemberName<Target>): Explanation[] {
  const [{ listing, subject }] = requireMatches('explain()', target, member ?? String(member));
  const holder = holderOf(subject.prototype, listing.key);
  // The inherited aspects run only if an override calls `super`, so listing them would promise too much.
  if (holder !== undefined && {}.isPrototypeOf.call(listing.wovenClass.holder, holder)) {
    const { name } = typeof holder === 'function' ? holder : holder.constructor;
    const problem = `${name} overrides ${listing.name} and isn't decorated`;
    throw new ProxyweaveError('NOT_WOVEN', `explain(): ${problem}. Decorate the override, or ask about the parent.`);
  }
  return aspectsOf(listing);
}

/** The aspects of a woven member, in running order. */
export function aspectsOf(listing: Listing): Explanation[] {
  const declarations = inRunningOrder((listing as Member).declarations());
  return declarations.map(({ aspect, options }) => ({ aspect: aspect.name, options }));
}
