import { show } from '../base/text';
import { isReserved, type StoredClass, type StoredClasses } from './graph-format';
import { checkKeys, corrupt, fromJson, isFields, parse } from './read';

type Fields = Record<string, unknown>;
type Node = [kind: unknown, content: unknown, name?: unknown];

/** Holds the place of a converted instance, until `read` has made it. */
const NOT_YET = /* @__PURE__ */ Symbol();

/** Gives an object a field of its own. Plain assignment would run a setter of that name, such as `__proto__`'s. */
function define(object: Fields, key: string, value: unknown): void {
  if (key in object)
    Object.defineProperty(object, key, { value, writable: true, enumerable: true, configurable: true });
  else object[key] = value;
}

/** Makes every object empty first, so that any may refer to any other, and then fills each once. */
class GraphReader {
  private readonly objects: unknown[];

  constructor(
    private readonly nodes: readonly Node[],
    private readonly classes: StoredClasses,
  ) {
    this.objects = nodes.map((node) => this.emptyFor(node));
  }

  read(): unknown {
    for (const [at, node] of this.nodes.entries()) this.fill(node, at);
    return this.objects.at(-1);
  }

  private classOf([kind, , name]: Node): StoredClass {
    const stored = typeof name === 'string' ? this.classes.named(name) : undefined;
    if (stored === undefined) throw corrupt(`no class is storable as ${show(name)}`);
    // Fields must not get round a `read`, which may be what checks them or sets the private ones.
    if ((kind === 'converted') === (stored.conversion === undefined)) throw corrupt(`${stored.name} has another form`);
    return stored;
  }

  private emptyFor(node: Node): unknown {
    const [kind, content] = node;
    if (Array.isArray(content)) {
      if (kind === 'array') return content;
      if (kind === 'set') return new Set();
      if (kind === 'map' && content.length % 2 === 0) return new Map();
      if (kind === 'converted' && content.length === 1) return this.classOf(node) && NOT_YET;
    } else if (isFields(content)) {
      if (kind === 'object') return {};
      if (kind === 'bare') return Object.create(null);
      if (kind === 'fields' && !Object.keys(content).some(isReserved))
        return Object.create(this.classOf(node).prototype);
    }
    throw corrupt(`a node of the kind ${show(kind)} can't hold ${show(content)}`);
  }

  private fill(node: Node, at: number): void {
    const [kind, content] = node;
    const object = this.objects[at];
    if (!Array.isArray(content)) {
      const fields = content as Fields;
      for (const key of Object.keys(fields)) define(object as Fields, key, this.part(fields[key]));
      return;
    }
    for (let i = 0; i < content.length; i++) content[i] = this.part(content[i]);
    if (kind === 'converted') this.objects[at] = this.classOf(node).conversion!.read(content[0]);
    if (kind === 'set') for (const item of checkKeys(content)) (object as Set<unknown>).add(item);
    if (kind !== 'map') return;
    const keys = checkKeys(content.filter((_, i) => i % 2 === 0));
    keys.forEach((key, i) => (object as Map<unknown, unknown>).set(key, content[2 * i + 1]));
  }

  private part(json: unknown): unknown {
    if (!Array.isArray(json)) return fromJson(json);
    const at: unknown = json[0];
    const exists = json.length === 1 && typeof at === 'number' && Object.hasOwn(this.objects, at);
    if (!exists || this.objects[at] === NOT_YET) throw corrupt(`there is no node ${show(at)} to refer to`);
    return this.objects[at];
  }
}

/**
 * The value that `encodeGraph` was given. The text need not be trusted: it makes instances of these classes alone, in
 * time and memory that grow with its length. If it is corrupt, this throws `CORRUPT_DATA`, or what a `read` does.
 */
export function decodeGraph(text: string, classes: StoredClasses): unknown {
  const nodes = parse(text);
  if (!Array.isArray(nodes) || nodes.length === 0 || !nodes.every(Array.isArray)) throw corrupt('it has no nodes');
  return new GraphReader(nodes as Node[], classes).read();
}
