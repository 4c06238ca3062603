import { keyText } from '../shared/key-text';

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

// First steps that no argument can equal, since an object is never a step.
const BY_COUNT: readonly object[] = Array.from({ length: 9 }, () => ({}));
const BY_TEXT = {};
const PERSONAL = {};

/** True for a primitive that a Map and `===` both tell from every other, which leaves out NaN and -0. */
function isStep(value: unknown): boolean {
  if (typeof value === 'string') return true;
  if (typeof value === 'number') return value === 0 ? 1 / value > 0 : value === value;
  return value === null || (typeof value !== 'object' && typeof value !== 'function');
}

/** Where the entry for these values belongs. Primitives are steps as they are, so a hit builds no text. */
export function pathOf(values: readonly unknown[], name: string): Path {
  if (values.length >= BY_COUNT.length || !values.every(isStep)) return [BY_TEXT, keyText(values, name)];
  return values.length === 1 ? [values[0]] : [BY_COUNT[values.length], ...values];
}

/** The entry at `pathOf(values)`, where that needs no text. It allocates nothing. */
export function findByPrimitives(root: Branch, values: readonly unknown[]): Entry | undefined {
  const count = values.length;
  if (count === 1) return isStep(values[0]) ? (root.get(values[0]) as Entry | undefined) : undefined;
  let node = count < BY_COUNT.length ? root.get(BY_COUNT[count]) : undefined;
  for (let i = 0; i < count && node !== undefined; i++) {
    node = isStep(values[i]) ? (node as Branch).get(values[i]) : undefined;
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
