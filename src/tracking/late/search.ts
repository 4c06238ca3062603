import { isPromise } from '../../base/promises';
import { shellOf } from '../../runtime/stand-in';

/** How many fields or items deep a promise may lie in a result. */
const DEEPEST = 5;

interface Found {
  readonly promise: Promise<unknown>;
  readonly depth: number;
}

const isContainer = (value: unknown): value is object => typeof value === 'object' && value !== null;

/** Gives the objects that a container holds. It runs no getter, and builds no stand-in. */
function addChildren(container: object, children: object[]): void {
  if (shellOf(container) !== undefined || ArrayBuffer.isView(container)) return;
  if (Array.isArray(container) || container instanceof Map || container instanceof Set) {
    return container.forEach((child: unknown) => isContainer(child) && children.push(child));
  }
  for (const key of Object.keys(container)) {
    const child: unknown = Object.getOwnPropertyDescriptor(container, key)?.value;
    if (isContainer(child)) children.push(child);
  }
}

function promisesIn(root: unknown, rootDepth: number): Found[] | undefined {
  if (typeof root !== 'object' || root === null) return undefined;
  let found: Found[] | undefined;
  let seen: Set<object> | undefined;
  let level: object[] = [root];
  for (let depth = rootDepth; depth <= DEEPEST && level.length > 0; depth++) {
    const next: object[] = [];
    for (const value of level) {
      if (depth > rootDepth && (seen ??= new Set([root])).size === seen.add(value).size) continue;
      try {
        if (!isPromise(value)) addChildren(value, next);
        // The `then` of a subclass may start work.
        else if (value.constructor.name === 'Promise') (found ??= []).push({ promise: value, depth });
      } catch {
        // What can't be read, such as a revoked Proxy, holds no promise.
      }
    }
    level = next;
  }
  return found;
}

/**
 * If a result holds promises, gives one that resolves when they have all settled, and those in their values too. Work
 * that a load began may go on until then.
 */
export function lateWorkIn(result: unknown, depth = 0): Promise<unknown> | undefined {
  const found = promisesIn(result, depth);
  return (
    found &&
    Promise.allSettled(found.map(({ promise, depth }) => promise.then((value) => lateWorkIn(value, depth + 1))))
  );
}
