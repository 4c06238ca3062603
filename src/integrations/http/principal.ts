import { invalidArgument } from '../../base/errors';
import { isWellFormed, type Principal } from '../../base/principal';
import { aFunction, findOptionFault, required } from '../../base/rules';
import { show } from '../../base/text';
import { isObject } from '../../base/values';
import { report } from '../../runtime/settings';

/** Who sent a request: `null` or `undefined` for an anonymous caller. It may be a promise. */
export type FoundPrincipal = Principal | null | undefined | PromiseLike<Principal | null | undefined>;

/** The options of a framework's module or plugin. */
export interface PrincipalOptions<Request> {
  /** Says who sent a request. It is asked as the request arrives, and again once authentication has run. */
  principal: (request: Request) => FoundPrincipal;
}

/** Returns the options if they are usable, and otherwise throws with the fix. */
export function checked<Request>(caller: string, options: PrincipalOptions<Request>): PrincipalOptions<Request> {
  const fault = findOptionFault(options, { principal: required(aFunction) });
  if (fault === undefined) return options;
  throw invalidArgument(`${caller}: ${fault} Pass, for example, { principal: (request) => request.user }.`);
}

/** Throws with the fix unless `principalFrom` was given a function. */
export function requireFunction(find: unknown, example: string): void {
  if (typeof find === 'function') return;
  throw invalidArgument(`principalFrom() needs a function, not ${show(find)}. Write ${example}.`);
}

/** Where tokens, Passport's recipes and databases keep a user's id. */
const USUAL_IDS = ['userId', 'sub', 'uid', '_id', 'username', 'email'];

/** What is wrong with a malformed principal, and how to mend it. It quotes no value, since one may be a token. */
function faultOf(principal: Principal): string {
  if (!isObject(principal)) return `is a ${typeof principal}. Return an object, as in { id: user.id }`;
  const { id, tenant, roles } = principal;
  if (id === undefined || id === null) {
    const field = USUAL_IDS.find((name) => name in principal) ?? 'userId';
    return `has no \`id\`. Return user && { id: user.${field}, roles: user.roles }`;
  }
  const plain = 'must be a non-empty string or a finite number';
  if (!isWellFormed({ id })) return `has an \`id\` that ${plain}. Convert it, as in { id: String(user.id) }`;
  if (!isWellFormed({ id, tenant })) return `has a \`tenant\` that ${plain}. Give the tenant's id`;
  const list = isWellFormed({ id, roles }) ? 'permissions' : 'roles';
  const names = Array.isArray(principal[list]) ? `user.${list}.map(({ name }) => name)` : `user.${list}.split(' ')`;
  return `has \`${list}\` that aren't a list of strings. Convert them, as in { ${list}: ${names} }`;
}

/** Makes a function that tells `onError` what is wrong with the first malformed principal that it is given. */
export function malformedReporter(): (principal: Principal) => void {
  let hasReported = false;
  return (principal) => {
    if (hasReported) return;
    hasReported = true;
    const effect = 'Until then, guards refuse these users, nothing is cached for them, and they share one rate limit';
    report(invalidArgument(`The principal of a request ${faultOf(principal)}. ${effect}.`), 'principal');
  };
}
