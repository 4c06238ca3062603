import { redactedNames } from '../../aspects/logged/redact';
import { isObject } from '../../base/values';
import type { CacheEvents } from '../../cache/events';
import { allListings } from '../../registry/directory';
import { matchesOf } from '../../registry/look-up';
import { aspectsOf } from '../../weaver/explain';

/** The names that `redact` adds for a call on `self`, by the member's own `@Logged` and by those of its classes. */
export function secretNamesOf({ name, isObserved }: CacheEvents, self: object): string[] {
  if (!isObserved) return redactedNames({}, self);
  const listings = isObject(self) ? matchesOf(self).map(({ listing }) => listing) : allListings();
  const logged = listings
    .filter((listing) => listing.name === name)
    .flatMap(aspectsOf)
    .filter(({ aspect }) => aspect === 'Logged');
  return [{ options: {} }, ...logged].flatMap(({ options }) => redactedNames(options as object, self));
}
