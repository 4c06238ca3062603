import { invalidArgument, ProxyweaveError } from '../base/errors';
import { Shell, shellOf } from '../runtime/stand-in';
import { show } from '../base/text';
import { isObject, parentOf } from '../base/values';
import type { Subject } from './controls';
import { allListings, type Listing, listingsAlong } from './directory';

/** A woven member, and the object or class that a registry call is about. */
export interface Match {
  readonly listing: Listing;
  readonly subject: Subject;
}

/** Where to look for the members of `target`, nearest first. It builds nothing. */
function placesOf(target: object): { start: object; subject: Subject }[] {
  const shell = shellOf(target);
  const subject = { self: target, prototype: parentOf(target) ?? Object.prototype };
  if (shell !== undefined) {
    const { overlay } = Shell.kind(shell);
    const real = Shell.peek(shell);
    const behind = real ? placesOf(real) : [{ start: subject.prototype, subject }];
    return overlay ? [{ start: overlay, subject }, ...behind] : behind;
  }
  // A prototype has no counters of its own, so it stands for its class.
  if (Object.hasOwn(target, 'constructor') && target.constructor?.prototype === target)
    return placesOf(target.constructor);
  const own = { start: target, subject };
  const instances: unknown = typeof target === 'function' ? target.prototype : undefined;
  return isObject(instances) ? [{ start: instances, subject: { self: undefined, prototype: instances } }, own] : [own];
}

/** The woven members of an object or class, nearest first: those called `key`, or all of them. */
export function matchesOf(target: object, key?: PropertyKey): Match[] {
  const matches: Match[] = [];
  for (const { start, subject } of placesOf(target)) {
    for (const listing of listingsAlong(start, key)) matches.push({ listing, subject });
  }
  return matches;
}

/** Like `matchesOf`, for a call made by the user: finding nothing is an error. */
export function requireMatches(caller: string, target: object, key: PropertyKey | undefined): [Match, ...Match[]] {
  if (!isObject(target)) throw invalidArgument(`${caller} needs an object or a class, not ${show(target)}.`);
  const shell = shellOf(target);
  // Only its object can tell what members the stand-in of a factory has.
  if (shell !== undefined && Shell.kind(shell).prototype === undefined) Shell.load(shell);
  const matches = matchesOf(target, key);
  if (matches.length > 0) return matches as [Match, ...Match[]];
  const owner = (typeof target === 'function' ? target : target.constructor)?.name || 'the object';
  const woven = [...new Set(matchesOf(target).map((match) => String(match.listing.key)))].join(', ');
  const problem = key === undefined ? `${owner} has no decorated member` : `${owner}.${String(key)} isn't decorated`;
  throw new ProxyweaveError('NOT_WOVEN', `${caller}: ${problem}. Decorate it${woven && `, or name one of: ${woven}`}.`);
}

/** The members that `registry.all()` lists under a name. Finding none is an error, which offers the nearest names. */
export function requireNamed(caller: string, name: string): Listing[] {
  const listings = allListings();
  const named = listings.filter((listing) => listing.name === name);
  if (named.length > 0) return named;
  // Names are near if they share many of their pairs of neighbouring letters.
  const pairs = name.slice(0, 99).toLowerCase().match(/..?/g) ?? [];
  const likeness = (other: string): number =>
    pairs.filter((pair) => other.toLowerCase().includes(pair)).length - other.length / 99;
  const near = [...new Set(listings.map((listing) => listing.name))].sort((a, b) => likeness(b) - likeness(a));
  throw invalidArgument(`${caller}: no member is called ${show(name)}. Try: ${near.slice(0, 3).join(', ')}.`);
}

/** For a class, the members that its subclasses have woven anew; for one object, nothing. */
export function matchesInSubclasses({ self, prototype }: Subject, key: PropertyKey | undefined): Match[] {
  if (self !== undefined) return [];
  return allListings((holder) => Object.prototype.isPrototypeOf.call(prototype, holder!))
    .filter((listing) => key === undefined || key === listing.key)
    .map((listing) => ({ listing, subject: { self, prototype: listing.wovenClass.holder! } }));
}
