import { findDescriptor, isRootPrototype, parentOf } from '../../base/values';
import { LIFECYCLE_HOOKS } from '../../runtime/lifecycle';
import { findWovenClass } from '../../registry/directory';
import { matchesOf } from '../../registry/look-up';
import type { Member } from '../../weaver/member';
import { FIELDS, type Part } from '../../weaver/wrapper';
import { functionFieldsOf } from './function-fields';

/** One function that a caller of an object or a class can reach. */
export interface WayIn {
  readonly key: string | symbol;
  /** As in `Orders.purge, a static method`. */
  readonly description: string;
  readonly isGuarded: boolean;
}

const IN_A_FIELD = 'a function in a field';

function chainFrom(start: object | null): object[] {
  return start === null || isRootPrototype(start) ? [] : [start, ...chainFrom(parentOf(start))];
}

/** A class and its parents, without those such as `EventEmitter` or `Map`, whose static members aren't the program's. */
function classesFrom(start: object): object[] {
  const isWritten = (owner: object): boolean => Function.prototype.toString.call(owner).startsWith('class');
  return chainFrom(start).filter(
    (owner) =>
      typeof owner === 'function' && (owner === start || isWritten(owner) || findWovenClass(owner) !== undefined),
  );
}

function guards(member: Member, part: Part): boolean {
  return (
    member.has(part) && member.declarations().some(({ aspect }) => aspect.stage === 'guard' && aspect.on.includes(part))
  );
}

function isGuardedAt(holder: object, key: string | symbol, part: Part): boolean {
  const member = findWovenClass(holder)?.listings.get(key) as Member | undefined;
  return member !== undefined && guards(member, part);
}

/** True for the field that `this.find = this.find.bind(this)` makes. */
function isBoundCopy(holder: object, key: string | symbol): boolean {
  const { name } = Reflect.get(holder, key) as { name?: unknown };
  const original = findDescriptor(parentOf(holder), key)?.value as { name?: unknown } | undefined;
  return typeof original === 'function' && name === `bound ${String(original.name)}`;
}

function nameOf(holder: object, key: string | symbol): string {
  const owner = (typeof holder === 'function' ? holder : holder.constructor)?.name || 'Object';
  return typeof key === 'symbol' ? `${owner}[${key.description}]` : `${owner}.${key}`;
}

/** The functions along a chain of objects, nearest first, that no nearer one hides. */
function waysAlong(chain: readonly object[], instance?: object): WayIn[] {
  const keys = new Set(chain.flatMap((holder) => Reflect.ownKeys(holder)));
  return [...keys].flatMap((key) => {
    const [holder, ...hidden] = chain.filter((at) => Object.hasOwn(at, key)) as [object, ...object[]];
    const isStatic = typeof holder === 'function';
    // Nest calls its hooks with no principal, so they can't have a guard.
    if (key === 'constructor' || (!isStatic && LIFECYCLE_HOOKS.includes(key))) return [];
    const descriptor = Reflect.getOwnPropertyDescriptor(holder, key)!;
    // What `proxy()` adds stands in front of the whole chain.
    const inFront = (instance ? matchesOf(instance, key) : [])
      .map(({ listing }) => listing as Member)
      .filter(({ wovenClass }) => !chain.includes(wovenClass.holder!));
    const parts = (Object.keys(FIELDS) as Part[]).filter((part) => typeof descriptor[FIELDS[part]] === 'function');
    return parts.map((part) => {
      const isField = holder === instance && part === 'method';
      const runs = isField && isBoundCopy(holder, key) ? (hidden[0] ?? holder) : holder;
      const isGuarded = isGuardedAt(runs, key, part) || inFront.some((member) => guards(member, part));
      const kind = isField ? IN_A_FIELD : isStatic ? `a static ${part}` : `a ${part}`;
      const overridden = runs === holder ? hidden.find((at) => isGuardedAt(at, key, part)) : undefined;
      const note = overridden ? ` that overrides the guarded ${nameOf(overridden, key)}` : '';
      return { key, isGuarded, description: `${nameOf(holder, key)}, ${kind}${note}` };
    });
  });
}

function waysIntoClass(target: object & { prototype?: object }): WayIn[] {
  const classes = classesFrom(target);
  const fields = classes.flatMap((owner) =>
    [...new Set(functionFieldsOf(owner))].map((key) => ({
      key,
      isGuarded: false,
      description: `${nameOf(owner, key)}, ${IN_A_FIELD}`,
    })),
  );
  return [...fields, ...waysAlong(chainFrom(target.prototype ?? null)), ...waysAlong(classes)];
}

/** Every way into an instance or a class, static members included. */
export function waysInto(target: object): WayIn[] {
  if (typeof target === 'function') return waysIntoClass(target);
  const isPrototype = Object.hasOwn(target, 'constructor') && target.constructor?.prototype === target;
  if (isPrototype) return waysInto(target.constructor);
  // Reading the keys builds a lazy object, and only then is its prototype certain.
  Reflect.ownKeys(target);
  const chain = chainFrom(target);
  const owner: unknown = chain[1]?.constructor;
  return [...waysAlong(chain, target), ...(typeof owner === 'function' ? waysAlong(classesFrom(owner)) : [])];
}
