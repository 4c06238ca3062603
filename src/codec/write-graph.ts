import { show } from '../base/text';
import { parentOf } from '../base/values';
import { isReserved, type StoredClass, type StoredClasses } from './graph-format';
import { excessOf, kindOf, notSerializable, partWriter, type Step } from './write';

/** Getters and conversions can make new objects for ever, so a graph with more nodes than this is refused. */
const MOST_NODES = 1_000_000;

/** An object on its way into the text. */
interface Node {
  readonly kind: string;
  readonly name: string | undefined;
  /** The keys of the parts, unless those are a list. */
  readonly keys: readonly string[] | undefined;
  /** Each is replaced by its JSON in turn. */
  readonly parts: unknown[];
  /** How many parts have been begun. */
  begun: number;
  /** What stands for it in other nodes. It is empty until the node has its place in the list. */
  readonly reference: number[];
}

function newNode(kind: string, parts: unknown[], keys?: readonly string[], name?: string): Node {
  return { kind, name, keys, parts, begun: 0, reference: [] };
}

function nodeOfFields(kind: string, object: object, name?: string): Node {
  const keys = Object.keys(object);
  const parts = keys.map((key) => (object as Record<string, unknown>)[key]);
  return newNode(kind, parts, keys, name);
}

function jsonOf({ kind, name, keys, parts }: Node): unknown {
  const content = keys === undefined ? parts : Object.fromEntries(keys.map((key, at) => [key, parts[at]]));
  return name === undefined ? [kind, content] : [kind, content, name];
}

class GraphWriter {
  readonly written: unknown[] = [];
  hasInstances = false;
  private readonly nodes = new Map<object, Node>();
  /** The nodes from the root down to the one that is being written. */
  private readonly open: Node[] = [];
  private readonly writeLeaf = partWriter((problem) => this.error(problem));

  constructor(private readonly classes: StoredClasses) {}

  write(root: unknown): void {
    this.begin(root);
    for (let node; (node = this.open.at(-1));) {
      if (node.begun < node.parts.length) {
        const at = node.begun++;
        node.parts[at] = this.begin(node.parts[at]);
      } else {
        node.reference.push(this.written.push(jsonOf(node)) - 1);
        this.open.pop();
      }
    }
  }

  /** Gives a part's JSON. For an object that is new, it opens a node. */
  private begin(part: unknown): unknown {
    if (typeof part !== 'object' || part === null) return this.writeLeaf(part);
    let node = this.nodes.get(part);
    if (node?.kind === 'converted' && node.reference.length === 0) {
      throw this.error(`leads back to the ${node.name!} that holds it, which \`read\` has yet to make`);
    }
    if (node !== undefined) return node.reference;
    node = this.nodeOf(part);
    if (node === undefined) return this.writeLeaf(part);
    if (this.nodes.set(part, node).size > MOST_NODES) throw this.error(`is past the first ${MOST_NODES} objects`);
    this.open.push(node);
    return node.reference;
  }

  private nodeOf(object: object): Node | undefined {
    const prototype = parentOf(object);
    const stored = prototype && this.classes.withPrototype(prototype);
    if (stored) return this.nodeOfInstance(object, stored);
    const kind = kindOf(object);
    const problem = excessOf(object, kind);
    if (problem !== undefined) throw this.error(problem);
    if (kind === 'Object') return nodeOfFields(prototype === null ? 'bare' : 'object', object);
    if (kind === 'Map') return newNode('map', [...(object as Map<unknown, unknown>)].flat());
    if (kind === 'Array' || kind === 'Set') return newNode(kind.toLowerCase(), [...(object as unknown[])]);
    return undefined;
  }

  private nodeOfInstance(instance: object, { name, conversion }: StoredClass): Node {
    this.hasInstances = true;
    if (conversion !== undefined) return newNode('converted', [conversion.write(instance)], undefined, name);
    const node = nodeOfFields('fields', instance, name);
    const all = Reflect.ownKeys(instance);
    const isHidden = (key: string | symbol): boolean =>
      typeof key === 'symbol' || !Object.prototype.propertyIsEnumerable.call(instance, key);
    const lost = node.keys!.find(isReserved) ?? (all.length > node.parts.length ? all.find(isHidden) : undefined);
    if (lost === undefined) return node;
    throw this.error(
      `is an instance of ${name} whose field ${show(lost)} can't come back without \`write\` and \`read\``,
    );
  }

  private error(problem: string): Error {
    const path = this.open.flatMap(({ kind, keys, begun }): Step[] => {
      const at = begun - 1;
      if (kind === 'converted') return [];
      return kind === 'map' ? [at >> 1, at & 1] : [keys?.[at] ?? at];
    });
    return notSerializable('value', path, problem);
  }
}

/** The text of a value that holds instances of the classes; `undefined` if it has none. It throws as `encode` does. */
export function encodeGraph(value: unknown, classes: StoredClasses): string | undefined {
  const writer = new GraphWriter(classes);
  writer.write(value);
  return writer.hasInstances ? JSON.stringify(writer.written) : undefined;
}
