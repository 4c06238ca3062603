import { BY_COUNT, type Path } from '../../keys/path';
import { Resident } from './eviction/resident';

/** A cached value, or the place kept for one while it loads. */
export class Entry extends Resident {
  /** `undefined` once the entry has left the tree. */
  parent: Branch | undefined = undefined;
  key: unknown = undefined;
  hasValue = false;
  /** What a hit returns: the result, or a resolved promise of it. */
  value: unknown = undefined;
  expires = 0;
  /** The load that may write here. */
  load: object | undefined = undefined;
  tags: readonly string[] | undefined = undefined;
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

const PERSONAL = {};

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
