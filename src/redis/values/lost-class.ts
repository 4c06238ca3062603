import { ProxyweaveError } from '../../base/errors';
import { ensure, isPlainObject, parentOf } from '../../base/values';
import type { Serializer } from '../../runtime/store';

/** How many parts of a result are looked at, nearest the top first. */
const MOST_PARTS = 1000;

/** For each cache, the prototypes that have been taken through its serializer. */
const tried = /* @__PURE__ */ new WeakMap<object, WeakSet<object>>();

/** An object within a result, and the way to it. */
interface Part {
  readonly object: object;
  readonly from?: { readonly part: Part; readonly key: string };
}

const isRecord = (value: unknown): value is object => typeof value === 'object' && value !== null;
const classNameOf = (value: unknown): unknown => isRecord(value) && parentOf(value)?.constructor?.name;

/** The first instance of each class that isn't in `known`, which it is added to. It runs no getter. */
function newInstancesIn(value: unknown, known: WeakSet<object>): Part[] {
  const parts: Part[] = isRecord(value) ? [{ object: value }] : [];
  const found: Part[] = [];
  for (const part of parts) {
    const { object } = part;
    const prototype = parentOf(object)!;
    if (!isPlainObject(object) && classNameOf(object) !== 'Array' && !known.has(prototype)) {
      known.add(prototype);
      found.push(part);
    }
    if (ArrayBuffer.isView(object) || parts.length >= MOST_PARTS) continue;
    const keys = Array.isArray(object) ? Object.keys(object.slice(0, 100)) : Object.keys(object);
    for (const key of keys.slice(0, MOST_PARTS - parts.length)) {
      const inner: unknown = Reflect.getOwnPropertyDescriptor(object, key)?.value;
      if (isRecord(inner)) parts.push({ object: inner, from: { part, key } });
    }
  }
  return found;
}

function samePartOf(copy: unknown, { from }: Part): unknown {
  if (from === undefined) return copy;
  const holder = samePartOf(copy, from.part);
  return isRecord(holder) ? Reflect.get(holder, from.key) : undefined;
}

/**
 * The error for a result that `parse` doesn't give back with its classes, if this is one. It reads the text only when
 * the cache meets a class for the first time.
 */
export function lostClass(cache: object, value: unknown, text: string, serializer: Serializer): Error | undefined {
  const instances = newInstancesIn(
    value,
    ensure(tried, cache, () => new WeakSet()),
  );
  if (instances.length === 0) return undefined;
  let copy: unknown;
  try {
    copy = serializer.parse(text);
  } catch {
    // Such an entry is a miss, and so reaches nobody.
    return undefined;
  }
  const lost = instances.find((part) => {
    const same = samePartOf(copy, part);
    // What the serializer leaves out altogether reaches no caller without its class.
    return same !== undefined && classNameOf(same) !== classNameOf(part.object);
  });
  if (lost === undefined) return undefined;
  return new ProxyweaveError(
    'CLASS_LOST',
    `The result holds an instance of ${String(classNameOf(lost.object))}, which the \`serializer\` doesn't bring back as one. Other processes get it without its methods, and without rules such as @Exclude. Remove the \`serializer\` and pass your classes to storable(), or have \`parse\` make the instance.`,
  );
}
