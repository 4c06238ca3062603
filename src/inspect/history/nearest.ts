import { bytesOf, isObject, parentOf, tagOf } from '../../base/values';
import { identityTarget } from '../../keys/identity';
import { objectIdDigits, ruleFor } from '../../keys/key-by';
import { goesByItems } from '../../keys/key-text';
import { goesByFields } from '../../keys/shapes';
import { shellOf } from '../../runtime/stand-in';
import { hashOf } from './hash';
import { stepTo } from './text';

const MOST_PARTS = 40;
const MOST_DEPTH = 5;
const MOST_COMPARED = 16;
/** Calls that differ in more parts than this aren't near each other. */
const NEAR = 3;

/** The primitives and opaque objects in a key: the path of each, and a hash of its value. */
interface Parts {
  paths: string[];
  readonly hashes: number[];
}

/** How a new key differs from the nearest of the latest ones. */
export interface Difference {
  readonly paths: readonly string[];
  /** Those that are likely to be why the key is new. */
  readonly suspects: readonly string[];
  /** One of the paths, if it leads to an object that is equal only to itself. */
  readonly byIdentity: string | undefined;
}

const valueOf = (holder: object, name: string): unknown => Reflect.getOwnPropertyDescriptor(holder, name)?.value;

/** Lists the parts of a key. It reads fields by their descriptors, so that no getter runs. */
class PartsReader implements Parts {
  paths: string[] = [];
  readonly hashes: number[] = [];
  readonly byIdentity: string[] = [];
  private budget = 2000;

  read(path: string, value: unknown, depth: number): void {
    const fields = isObject(value) ? this.fieldsOf(value) : undefined;
    const hasRoom = depth < MOST_DEPTH && this.paths.length + (fields?.length ?? 0) <= MOST_PARTS;
    if (fields !== undefined && fields.length > 0 && hasRoom) {
      const isList = Array.isArray(value);
      for (const name of fields) {
        this.read(path + (isList ? `[${name}]` : stepTo(name)), valueOf(value as object, name), depth + 1);
      }
    } else {
      const content = this.contentOf(value);
      if (isObject(content)) this.byIdentity.push(path);
      this.paths.push(path);
      this.hashes.push(hashOf([isObject(value), content]));
    }
  }

  /** The names of an object's fields or items, if its key is made of them. A class's own rule is likely to be. */
  private fieldsOf(value: object): string[] | undefined {
    if (typeof value === 'function' || shellOf(value) !== undefined) return undefined;
    const isOpen = goesByItems(value) || goesByFields(value) || ruleFor(parentOf(value) ?? {}) !== undefined;
    return isOpen ? Object.keys(value) : undefined;
  }

  /** A primitive that changes with the content of a value, or else the object whose identity counts. */
  private contentOf(value: unknown, depth = 0): unknown {
    if (!isObject(value) || shellOf(value) !== undefined) return value;
    if (--this.budget < 0 || depth > MOST_DEPTH) return undefined;
    const hashAll = (items: unknown[]): number => hashOf(items.map((item) => this.contentOf(item, depth + 1)));
    const fields = this.fieldsOf(value);
    if (fields !== undefined) return hashAll(fields.sort().flatMap((name) => [name, valueOf(value, name)]));
    const tag = tagOf(value);
    if (tag === 'Date') return Date.prototype.getTime.call(value);
    if (tag === 'Map' || tag === 'Set') return hashAll([...(value as Set<unknown>)]);
    if (tag === 'URL' || tag === 'URLSearchParams' || tag === 'RegExp') return String(value);
    if (ArrayBuffer.isView(value) || tag === 'ArrayBuffer')
      return hashOf([...bytesOf(value as ArrayBuffer).subarray(0, 4096)]);
    return identityTarget(value) ?? objectIdDigits(value, parentOf(value) ?? {}) ?? value;
  }
}

function differingPaths(a: Parts, b: Parts): string[] {
  if (a.paths === b.paths) return a.paths.filter((_, at) => a.hashes[at] !== b.hashes[at]);
  const differs = a.paths.filter((path, at) => b.hashes[b.paths.indexOf(path)] !== a.hashes[at]);
  return [...differs, ...b.paths.filter((path) => !a.paths.includes(path))];
}

/** The latest new keys of one member, to compare the next one with. */
export class RecentKeys {
  private readonly keys: Parts[] = [];
  /** A small table of the values that parts have had. A newcomer takes the place of whatever was there. */
  private seen: Uint16Array | undefined = undefined;

  /** Adds a key, whose values have these paths. It gives `undefined` if there is no earlier one. */
  add(values: readonly unknown[], pathOf: (at: number) => string): Difference | undefined {
    const reader = new PartsReader();
    try {
      values.slice(0, MOST_PARTS).forEach((value, at) => reader.read(pathOf(at), value, 0));
    } catch {
      // A proxy may refuse to be read. The parts up to there will do.
    }
    const { keys } = this;
    const last = keys[0]?.paths;
    const isAlike = last?.length === reader.paths.length && last.every((path, at) => path === reader.paths[at]);
    const parts = { paths: isAlike ? last : reader.paths, hashes: reader.hashes };
    let paths: string[] | undefined;
    for (const other of keys) {
      const differing = differingPaths(parts, other);
      if (paths === undefined || differing.length < paths.length) paths = differing;
      if (paths.length <= 1) break;
    }
    if (keys.unshift(parts) > MOST_COMPARED) keys.pop();
    const novel = this.noteValues(parts);
    if (paths === undefined) return undefined;
    // With many ids in use, the nearest call often has another id as well. But ids recur, and timestamps don't.
    const suspects = paths.filter((path) => novel.includes(path) || !parts.paths.includes(path));
    const byIdentity = reader.byIdentity.find((path) => paths.includes(path));
    return { paths, suspects: suspects.length > NEAR ? [] : suspects, byIdentity };
  }

  /** Notes the values of the parts, and gives the paths of those that haven't been seen. */
  private noteValues({ paths, hashes }: Parts): string[] {
    if (paths.length < 2) return paths;
    const seen = (this.seen ??= new Uint16Array(2048));
    return paths.filter((path, at) => {
      const hash = hashOf([path, hashes[at]]);
      const [slot, mark] = [hash % seen.length, (hash >>> 16) | 1];
      const isNovel = seen[slot] !== mark;
      seen[slot] = mark;
      return isNovel;
    });
  }
}
