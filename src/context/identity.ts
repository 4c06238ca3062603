import { ProxyweaveError } from '../base/errors';
import { ignore, isPromise } from '../base/promises';
import { describeError } from '../base/text';
import { ensure, isObject, isRootPrototype, parentOf } from '../base/values';
import { keyText } from '../keys/key-text';
import { shared } from '../runtime/copies';
import { mode } from '../runtime/mode';
import { report, settings } from '../runtime/settings';
import { isWellFormed, type Principal } from '../base/principal';
import { unrecorded } from './recording';

/** The identity of every caller who has no principal. */
export const ANONYMOUS = 'anonymous';

const NONE: readonly string[] = [];

/** A principal as it was when its identity was worked out. An application may change one in place. */
interface Snapshot {
  readonly id: unknown;
  readonly tenant: unknown;
  readonly roles: readonly string[];
  readonly permissions: readonly string[];
  /** What else tells it apart: the value of `principalKey`, or under `strict` the names and values of its other fields. */
  readonly more: readonly unknown[];
  readonly identity: string;
}

const LEAST_ROOM = 4096;

const recent = {
  epoch: 0,
  /** How many users are remembered. */
  room: LEAST_ROOM,
  byId: new Map<unknown, Snapshot>(),
  last: undefined as Snapshot | undefined,
  /** The latest identity, if it had to be worked out and is one user's alone. */
  unknown: undefined as string | undefined,
  /** How many of the users in `byId` are known to have entries. Room is made for twice as many. */
  withEntries: 0,
  hasWarned: false,
  isInKey: false,
};

/** Notes that a table holds this many entries, each of which may be another user's. */
export function noteEntries(count: number): void {
  if (count > recent.withEntries) recent.withEntries = count;
}

/** Notes that an identity has found an entry of its own. That shows the users whose entries are in many tables. */
export function noteOwnHit(identity: string): void {
  if (recent.unknown === identity) recent.withEntries++;
}

/** Sets this process's names for things apart from every other's. */
export function processMark(): string {
  return shared('process', () => [0, 0].map(() => Math.random().toString(36).slice(2)).join(''));
}

function sameList(given: unknown, known: readonly unknown[]): boolean {
  if (given === undefined || given === null) return known.length === 0;
  if (!Array.isArray(given) || given.length !== known.length) return false;
  for (let i = 0; i < known.length; i++) if (given[i] !== known[i]) return false;
  return true;
}

function warn(problem: string): void {
  if (recent.hasWarned) return;
  recent.hasWarned = true;
  const fix = 'Pick what tells users apart with configure({ principalKey })';
  report(new ProxyweaveError('INVALID_CACHE_KEY', `The principal ${problem}. ${fix}.`), 'principal');
}

/** Text for a value of a principal's. What goes by identity can't be matched by another process, nor taken for its. */
function textOf(value: unknown): string {
  try {
    return keyText([value], 'the principal', true);
  } catch {
    const text = keyText([value], 'the principal');
    warn('holds an instance of a class, which is equal only to itself, so its entries may never be hit');
    return `${processMark()}${text}`;
  }
}

/** A value in a form that `===` compares by content. */
function comparable(value: unknown): unknown {
  return isObject(value) || (typeof value === 'string' && value[0] === '\0') ? `\0${textOf(value)}` : value;
}

const isKnownField = (name: string): boolean =>
  name === 'id' || name === 'tenant' || name === 'roles' || name === 'permissions';

function withField(more: unknown[] | undefined, name: string, value: unknown): unknown[] | undefined {
  if (value !== undefined && typeof value !== 'function') (more ??= []).push(name, comparable(value));
  return more;
}

const gettersByPrototype = new WeakMap<object, string[]>();

/** The getters of a class that `for…in` leaves out. They are how it shows its private fields. */
function gettersOf(prototype: object | null): string[] {
  if (prototype === null || isRootPrototype(prototype)) return [];
  const own = Object.entries(Object.getOwnPropertyDescriptors(prototype))
    .filter(([name, { get, enumerable }]) => get !== undefined && !enumerable && !isKnownField(name))
    .map(([name]) => name);
  return [...own, ...gettersOf(parentOf(prototype))];
}

/** Calls `principalKey`. It may use decorated members, whose work is no part of the running load. */
function keyOf(principal: Principal, principalKey: (principal: Principal) => unknown): unknown {
  recent.isInKey = true;
  try {
    return unrecorded(principalKey, principal);
  } finally {
    recent.isInKey = false;
  }
}

/** The names of the fields that `for…in` has left out of some principal. Listing them on every call would be slow. */
const hiddenNames: (string | symbol)[] = [];
const MOST_HIDDEN = 16;

/** Notes a principal's hidden fields, and says whether any is new. An object there is taken for a library's own, and skipped. */
function learnHidden(principal: Principal): boolean {
  const { length } = hiddenNames;
  for (const name of Reflect.ownKeys(principal)) {
    const { enumerable, value } = Reflect.getOwnPropertyDescriptor(principal, name)!;
    const isHidden = typeof name === 'symbol' || !(enumerable || isKnownField(name));
    const isNew = isHidden && !isObject(value) && value !== undefined && !hiddenNames.includes(name);
    if (isNew && hiddenNames.length < MOST_HIDDEN) hiddenNames.push(name);
  }
  return hiddenNames.length > length;
}

function moreOf(principal: Principal): readonly unknown[] {
  if (settings.principalKey !== undefined) {
    const key = keyOf(principal, settings.principalKey);
    if (key === undefined) throw new TypeError('`principalKey` returned undefined');
    return [comparable(key)];
  }
  let more: unknown[] | undefined;
  for (const name in principal) if (!isKnownField(name)) more = withField(more, name, principal[name as 'id']);
  for (let at = 0; at < hiddenNames.length; at++) {
    const field = Reflect.getOwnPropertyDescriptor(principal, hiddenNames[at]!);
    const isListed = field?.enumerable && typeof hiddenNames[at] === 'string';
    if (!isListed && !isObject(field?.value)) more = withField(more, String(hiddenNames[at]), field?.value);
  }
  const prototype = parentOf(principal);
  if (prototype === Object.prototype || prototype === null) return more ?? NONE;
  for (const name of ensure(gettersByPrototype, prototype, () => gettersOf(prototype))) {
    let value: unknown;
    try {
      value = principal[name as 'id'];
    } catch {
      // It has no such data, as where a relation hasn't been loaded.
    }
    if (isPromise(value)) value.catch(ignore);
    else more = withField(more, name, value);
  }
  return more ?? NONE;
}

function takeSnapshot(principal: Principal, more: readonly unknown[]): Snapshot {
  const { id, tenant = null } = principal;
  const roles = [...(principal.roles ?? NONE)];
  const permissions = [...(principal.permissions ?? NONE)];
  const rights = [roles, permissions].map((names) => [...new Set(names)].sort());
  const fields = more.flatMap((name, at) => (at % 2 === 0 ? [textOf([name, more[at + 1]])] : [])).sort();
  // Rights always count, or a user who has lost one would still get what a guard inside the cache once gave them.
  const parts = settings.principalKey === undefined ? [id, tenant, ...rights, ...fields] : [fields, tenant, ...rights];
  return { id, tenant, roles, permissions, more, identity: JSON.stringify(parts) };
}

function matches(known: Snapshot, principal: Principal, more: readonly unknown[]): boolean {
  return (
    known.id === principal.id &&
    known.tenant === (principal.tenant ?? null) &&
    sameList(principal.roles, known.roles) &&
    sameList(principal.permissions, known.permissions) &&
    (more === known.more || sameList(more, known.more))
  );
}

function findSnapshot(principal: Principal, more: readonly unknown[]): Snapshot | undefined {
  const { byId } = recent;
  if (byId.size >= recent.room) {
    recent.room = Math.max(LEAST_ROOM, 2 * Math.min(recent.withEntries, byId.size));
    recent.withEntries = 0;
  }
  if (recent.epoch !== mode.epoch || byId.size >= recent.room) byId.clear();
  recent.epoch = mode.epoch;
  const known = byId.get(principal.id);
  if (known !== undefined && matches(known, principal, more)) return known;
  if (!isWellFormed(principal)) return undefined;
  const hasLearnt = mode.strict && settings.principalKey === undefined && learnHidden(principal);
  const snapshot = takeSnapshot(principal, hasLearnt ? moreOf(principal) : more);
  byId.set(principal.id, snapshot);
  if (settings.principalKey === undefined) recent.unknown = snapshot.identity;
  return snapshot;
}

function identityWith(principal: Principal, more: readonly unknown[]): string | undefined {
  const { last } = recent;
  recent.unknown = undefined;
  if (last !== undefined && recent.epoch === mode.epoch && matches(last, principal, more)) return last.identity;
  return (recent.last = findSnapshot(principal, more))?.identity;
}

/**
 * Text that is equal for two principals exactly when they are the same. A malformed principal has no identity, and so
 * shares nothing with anyone. The text is part of the stored format.
 */
export function identityOf(principal: Principal | undefined): string | undefined {
  if (principal === undefined) return ANONYMOUS;
  if (!mode.strict && settings.principalKey === undefined) return identityWith(principal, NONE);
  // A cache that `principalKey` itself calls can't ask it who is calling.
  if (recent.isInKey) return undefined;
  try {
    return identityWith(principal, moreOf(principal));
  } catch (error) {
    warn(`can't be told from others, so nothing is cached for it (${describeError(error)})`);
    return undefined;
  }
}

/** The same for a principal's tenant. One who has no tenant stands alone. */
export function tenantIdentityOf(principal: Principal | undefined): string | undefined {
  const tenant = principal?.tenant ?? '';
  if (tenant === '' || !isWellFormed(principal!)) return identityOf(principal);
  return `tenant ${JSON.stringify(tenant)}`;
}
