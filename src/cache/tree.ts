import { BY_COUNT, type Path } from '../keys/path';

/** What a tree needs of the entries at its tips. */
export interface Leaf {
  /** `undefined` once it has left the tree. */
  parent: Branch | undefined;
  key: unknown;
}

/** An inner node. Most have one child, which is kept inline, since an empty Map alone takes about 200 bytes. */
export class Branch {
  children: Map<unknown, Leaf> | undefined = undefined;
  soleKey: unknown = undefined;
  sole: Leaf | undefined = undefined;
  parent: Branch | undefined = undefined;
  key: unknown = undefined;

  get(key: unknown): Leaf | undefined {
    if (Object.is(key, -0)) return undefined;
    const { children } = this;
    return children !== undefined ? children.get(key) : this.soleKey === key ? this.sole : undefined;
  }

  at(path: Path): Leaf | undefined {
    let node = this.get(path[0]);
    for (let i = 1; i < path.length && node !== undefined; i++) node = (node as Branch).get(path[i]);
    return node;
  }

  /** Puts an entry at a vacant path. */
  attach(entry: Leaf, path: Path, from = 0): void {
    const key = path[from];
    if (from === path.length - 1) this.adopt(key, entry);
    else ((this.get(key) ?? this.adopt(key, new Branch())) as Branch).attach(entry, path, from + 1);
  }

  /** Takes a child out, and with it every branch that it leaves empty. */
  detach(child: Leaf): void {
    child.parent = undefined;
    if (this.children?.delete(child.key) && this.children.size > 0) return;
    this.children = this.sole = this.soleKey = undefined;
    this.parent?.detach(this);
  }

  /** Every entry below. */
  entries(found: Leaf[] = []): Leaf[] {
    for (const child of this.children?.values() ?? [this.sole]) {
      if (child instanceof Branch) child.entries(found);
      else if (child !== undefined) found.push(child);
    }
    return found;
  }

  private adopt(key: unknown, child: Leaf): Leaf {
    child.parent = this;
    child.key = key;
    if (this.sole !== undefined) {
      this.children = new Map<unknown, Leaf>().set(this.soleKey, this.sole);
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

/** The entry at `pathOf(values)`, if they are all primitives. Any other value is in no branch, so it needs no test. */
export function findByPrimitives(root: Branch, values: readonly unknown[]): Leaf | undefined {
  const { length } = values;
  if (length === 1) return root.get(values[0]) as Leaf | undefined;
  let node: Leaf | undefined = root;
  // The loop takes the count's step too, at -1, since V8 has no room to inline one more `get`.
  for (let i = -1; i < length && node !== undefined; i++) {
    node = (node as Branch).get(i < 0 ? (BY_COUNT[length] ?? BY_COUNT) : values[i]);
  }
  return node as Leaf | undefined;
}

/** The steps that lead to a node from the root of its tree, and that root. */
export function pathTo(node: Leaf): { root: Leaf; path: unknown[] } {
  const path: unknown[] = [];
  let root = node;
  for (; root.parent !== undefined; root = root.parent) path.unshift(root.key);
  return { root, path };
}
