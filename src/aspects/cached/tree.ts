import { goesByFields, keyText } from '../../keys/key-text';
import { isObject, sorted, symbolKeys } from '../../base/values';

/** The steps from the root of a cache's tree to an entry. */
export type Path = readonly unknown[];

/** A cached value, or the place kept for one while it loads. */
export class Entry {
  /** `undefined` once the entry has left the tree. */
  parent: Branch | undefined = undefined;
  key: unknown = undefined;
  /** Hits that the eviction policy hasn't yet spent; -1 while there is no value. */
  uses = -1;
  /** What a hit returns: the result, or a resolved promise of it. */
  value: unknown = undefined;
  expires = 0;
  /** The load that may write here. */
  load: object | undefined = undefined;
  tags: readonly string[] | undefined = undefined;
  queue: { remove(entry: Entry): void } | undefined = undefined;
  older: Entry = this;
  newer: Entry = this;
}

/** An inner node. Most have one child, which is kept inline, since an empty Map alone takes about 200 bytes. */
export class Branch {
  children: Map<unknown, Branch | Entry> | undefined = undefined;
  soleKey: unknown = undefined;
  sole: Branch | Entry | undefined = undefined;
  parent: Branch | undefined = undefined;
  key: unknown = undefined;

  get(key: unknown): Branch | Entry | undefined {
    if (Object.is(key, -0)) return undefined;
    const { children } = this;
    return children !== undefined ? children.get(key) : this.soleKey === key ? this.sole : undefined;
  }

  at(path: Path): Branch | Entry | undefined {
    let node = this.get(path[0]);
    for (let i = 1; i < path.length && node !== undefined; i++) node = (node as Branch).get(path[i]);
    return node;
  }

  /** Puts an entry at a vacant path. */
  attach(entry: Entry, path: Path, from = 0): void {
    const key = path[from];
    if (from === path.length - 1) this.adopt(key, entry);
    else ((this.get(key) ?? this.adopt(key, new Branch())) as Branch).attach(entry, path, from + 1);
  }

  /** Takes a child out, and with it every branch that it leaves empty. */
  detach(child: Branch | Entry): void {
    child.parent = undefined;
    if (this.children?.delete(child.key) && this.children.size > 0) return;
    this.children = this.sole = this.soleKey = undefined;
    this.parent?.detach(this);
  }

  /** Every entry below. */
  entries(found: Entry[] = []): Entry[] {
    for (const child of this.children?.values() ?? [this.sole]) {
      if (child instanceof Branch) child.entries(found);
      else if (child !== undefined) found.push(child);
    }
    return found;
  }

  private adopt(key: unknown, child: Branch | Entry): Branch | Entry {
    child.parent = this;
    child.key = key;
    if (this.sole !== undefined) {
      this.children = new Map<unknown, Branch | Entry>().set(this.soleKey, this.sole);
      this.sole = this.soleKey = undefined;
    }
    if (this.children !== undefined) {
      this.children.set(key, child);
    } else {
      this.soleKey = key;
      this.sole = child;
    }
    return child;
  }
}

// Steps that no argument can equal, since an object is never a step. Each says how many more follow.
const marks = (): readonly object[] => Array.from({ length: 9 }, () => ({}));
const BY_COUNT = marks();
const BY_FIELDS = marks();
const BY_TEXT = {};
const PERSONAL = {};
/** Each step may cost a branch, so past this many, text is the smaller key. */
const MOST_STEPS = 20;

/** Adds the steps for a primitive or a small plain object. For anything else it gives false. */
function addSteps(path: unknown[], value: unknown): boolean {
  // A Map and `===` disagree on NaN, and both take -0 for 0.
  if (!isObject(value)) return value === value && !Object.is(value, -0) && path.push(value) <= MOST_STEPS;
  if (typeof value === 'function' || Array.isArray(value) || !goesByFields(value)) return false;
  const keys = Object.keys(value);
  const mark = BY_FIELDS[keys.length];
  if (mark === undefined || path.push(mark) > MOST_STEPS || symbolKeys(value).length > 0) return false;
  // The names come first, so that objects of one shape share those steps.
  for (const key of sorted(keys)) path.push(key);
  for (const key of keys) if (!addSteps(path, (value as Record<string, unknown>)[key])) return false;
  return true;
}

/** Where the entry for these values belongs. Small keys are walked as they are, so that a hit builds no text. */
export function pathOf(values: readonly unknown[], name: string): Path {
  const path: unknown[] = values.length === 1 ? [] : [BY_COUNT[values.length]];
  let small = values.length < BY_COUNT.length;
  for (let i = 0; small && i < values.length; i++) small = addSteps(path, values[i]);
  return small ? path : [BY_TEXT, keyText(values, name)];
}

/** The entry at `pathOf(values)`, if they are all primitives. Any other value is in no branch, so it needs no test. */
export function findByPrimitives(root: Branch, values: readonly unknown[]): Entry | undefined {
  const { length } = values;
  if (length === 1) return root.get(values[0]) as Entry | undefined;
  let node: Branch | Entry | undefined = root;
  // The loop takes the count's step too, at -1, since V8 has no room to inline one more `get`.
  for (let i = -1; i < length && node !== undefined; i++) {
    node = (node as Branch).get(i < 0 ? (BY_COUNT[length] ?? BY_COUNT) : values[i]);
  }
  return node as Entry | undefined;
}

/** The branch that holds each principal's own entry for a path, by identity. */
export function personalBranch(root: Branch, path: Path): Branch | undefined {
  return (root.get(PERSONAL) as Branch | undefined)?.at(path) as Branch | undefined;
}

/** Where one principal's own entry for a path belongs. */
export function personalPath(path: Path, identity: string): Path {
  return [PERSONAL, ...path, identity];
}
