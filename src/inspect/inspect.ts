import { invalidArgument, ProxyweaveError } from '../base/errors';
import { requireMatches, requireNamed } from '../registry/look-up';
import type { HiddenName, MemberName } from '../registry/registry';
import { cachesIn } from './caches';
import type { Inspection } from './inspection';
import { inspectionOf } from './report';
import { currentView } from './start';

/** What the history knows of every cache that `registry.all()` lists under the name. */
export function inspect(name: string): Inspection;
/**
 * What the history knows of a cached member: on one instance, or on all those of a class. It changes nothing.
 *
 * @example
 * ```ts
 * inspect(prices, 'quote').calls.at(-1)?.detail; // 'It differs from the nearest earlier call in args[1].now.'
 * ```
 */
export function inspect<Target extends object, Name extends string = never>(
  target: Target,
  member: MemberName<Target> | HiddenName<Target, Name>,
): Inspection;
export function inspect(target: object | string, member?: PropertyKey): Inspection {
  const isByName = typeof target === 'string' && member === undefined;
  if (!isByName && member === undefined) {
    throw invalidArgument(
      "inspect() needs a member too, as in inspect(users, 'find'), or a name such as 'Users.find'.",
    );
  }
  const matches = isByName
    ? requireNamed('inspect()', target).map((listing) => ({ listing, subject: undefined }))
    : requireMatches('inspect()', target as object, member);
  const caches = cachesIn(matches);
  if (caches.length === 0) {
    const { name } = matches[0]!.listing;
    throw new ProxyweaveError('NOT_WOVEN', `inspect(): ${name} has no cache. Name a @Cached member.`);
  }
  const view = currentView();
  if (view === undefined) {
    const problem = `nothing is remembered of ${caches[0]!.plan.name}, since no history is running`;
    throw new ProxyweaveError('NO_HISTORY', `inspect(): ${problem}. Call startHistory() before the calls to explain.`);
  }
  // An override's cache answers before its parent's, as it does for `registry.stats`.
  return inspectionOf(view, isByName ? caches : caches.slice(0, 1));
}
