import { isPromise } from '../../base/promises';
import { shellOf } from '../../runtime/stand-in';

/** How many fields or items deep a promise may lie in a result. */
const DEEPEST = 5;
/** A quick search opens this many objects, and of a collection that is longer than `SHORT`, only `SAMPLE` items. */
const MOST_OPENED = 100;
const SHORT = 32;
const SAMPLE = 4;

const isContainer = (value: unknown): value is object => typeof value === 'object' && value !== null;

/** Looks for promises in a result, level by level. It runs no getter, and builds no stand-in. */
class Search {
  /** For each promise found: resolves when it has settled, and those in its value have too. */
  found: Promise<unknown>[] | undefined = undefined;
  /** True if a quick search has left something out. */
  isPartial = false;
  private next: object[] | undefined = undefined;

  constructor(
    private readonly isQuick: boolean,
    /** The objects that have been opened. The search of a promise's value goes on with the same set. */
    private seen?: Set<object>,
  ) {}

  from(root: object, rootDepth: number): this {
    this.open(root, rootDepth);
    for (let depth = rootDepth + 1; depth <= DEEPEST && this.next !== undefined; depth++) {
      const level = this.next;
      this.next = undefined;
      const seen = (this.seen ??= new Set([root]));
      for (const value of level) {
        if (this.isQuick && seen.size > MOST_OPENED) this.isPartial = true;
        else if (seen.size < seen.add(value).size) this.open(value, depth);
      }
    }
    return this;
  }

  private open(value: object, depth: number): void {
    try {
      if (isPromise(value)) {
        // The `then` of a subclass may start work.
        if (value.constructor.name !== 'Promise') return;
        (this.found ??= []).push(value.then((result) => lateWorkIn(result, depth + 1, this.seen)));
      } else if (shellOf(value) !== undefined || ArrayBuffer.isView(value)) {
        return;
      } else if (Array.isArray(value) || value instanceof Map || value instanceof Set) {
        this.addItems(value);
      } else {
        const keys = Object.keys(value);
        const count = this.isQuick && keys.length > MOST_OPENED ? SHORT : keys.length;
        this.isPartial ||= count < keys.length;
        for (let at = 0; at < count; at++) this.add(Object.getOwnPropertyDescriptor(value, keys[at]!)?.value);
      }
    } catch {
      // What can't be read, such as a revoked Proxy, holds no promise.
    }
  }

  private addItems(items: unknown[] | Map<unknown, unknown> | Set<unknown>): void {
    const isLong = this.isQuick && (Array.isArray(items) ? items.length : items.size) > SHORT;
    if (!isLong) return items.forEach((item: unknown) => this.add(item));
    this.isPartial = true;
    const values = items.values();
    for (let taken = 0; taken < SAMPLE; taken++) this.add(values.next().value);
  }

  private add(value: unknown): void {
    if (isContainer(value)) (this.next ??= []).push(value);
  }
}

/**
 * If a result holds promises, gives one that resolves when they have all settled. `depth` is how deep the result lies
 * in what a caller gets.
 */
export function lateWorkIn(result: unknown, depth = 0, seen?: Set<object>): Promise<unknown> | undefined {
  if (!isContainer(result) || (seen !== undefined && seen.size === seen.add(result).size)) return undefined;
  const found = new Search(false, seen).from(result, depth).found;
  return found && Promise.allSettled(found);
}

/** The same at a flat cost. It gives `'unknown'` for a large result with no promise in the part that it has searched. */
export function quickLateWorkIn(result: object, depth: number): Promise<unknown> | 'unknown' | undefined {
  const { found, isPartial } = new Search(true).from(result, depth);
  // Made even if the search starts again, so that the rejections of the promises in `found` are handled.
  const work = found && Promise.allSettled(found);
  if (!isPartial) return work;
  return work === undefined ? 'unknown' : lateWorkIn(result, depth);
}
