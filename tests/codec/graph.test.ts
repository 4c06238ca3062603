import fc from 'fast-check';
import type { StoredClass, StoredClasses } from '../../src/codec/graph-format';
import { decodeGraph } from '../../src/codec/read-graph';
import { encodeGraph } from '../../src/codec/write-graph';

const RUNS = Number(process.env.CODEC_RUNS ?? 300);
const SEED = Number(process.env.CODEC_SEED ?? 1);

class Entity {
  [field: string]: unknown;
  set trap(_value: unknown) {
    throw new Error('A setter has run.');
  }
}
class Box {
  readonly #content: unknown;
  constructor(content: unknown) {
    this.#content = content;
  }
  get content() {
    return this.#content;
  }
}
const ALL: StoredClass[] = [
  { name: 'Entity', prototype: Entity.prototype, conversion: undefined },
  {
    name: 'Box',
    prototype: Box.prototype,
    conversion: { write: (box) => (box as Box).content, read: (content) => new Box(content) },
  },
];
const classes: StoredClasses = {
  named: (name) => ALL.find((each) => each.name === name),
  withPrototype: (prototype) => ALL.find((each) => each.prototype === prototype),
};
const entity = (fields: object = {}) => Object.assign(new Entity(), fields);
const encode = (value: unknown) => encodeGraph(value, classes)!;
const decode = (text: string) => decodeGraph(text, classes);
const own = (object: object, key: string, value: unknown) =>
  Object.defineProperty(object, key, { value, enumerable: true, configurable: true, writable: true });

const KINDS = [Entity, Box, Object, Array, Map, Set].map(({ prototype }): unknown => prototype).concat(null);

/** Every object that a value reaches, with its kind and parts. Objects among the parts go by their numbers. */
function outline(root: unknown) {
  const objects = [root];
  const numbered = (part: unknown) => {
    if (typeof part !== 'object' || part === null || part instanceof Date || ArrayBuffer.isView(part)) return part;
    if (part instanceof ArrayBuffer) return part;
    return { object: objects.includes(part) ? objects.indexOf(part) : objects.push(part) - 1 };
  };
  const lines = [];
  for (const object of objects as object[]) {
    const isListed = object instanceof Map || object instanceof Set;
    const entries = isListed
      ? [...object.entries()]
      : object instanceof Box
        ? [[object.content]]
        : Object.entries(object);
    lines.push({ kind: KINDS.indexOf(Object.getPrototypeOf(object)), parts: entries.flat().map(numbered) });
  }
  return lines;
}

/** Objects of every kind that refer to each other at random. A box holds only what was made before it. */
const graphs = fc
  .array(
    fc.record({
      kind: fc.constantFrom('entity', 'entity', 'object', 'bare', 'array', 'map', 'set'),
      parts: fc.array(
        fc.tuple(
          fc.oneof(fc.string(), fc.constantFrom('$date', 'trap', 'toJSON', 'hasOwnProperty', '0')),
          fc.oneof(
            fc.nat().map((to) => ({ to })),
            fc.nat().map((to) => ({ to })),
            fc
              .oneof(fc.string(), fc.double(), fc.bigInt(), fc.constantFrom(undefined, null, true))
              .map((leaf) => ({ leaf })),
            fc.oneof(fc.date({ noInvalidDate: true }), fc.uint8Array()).map((leaf) => ({ leaf })),
            fc.array(fc.integer()).map((list) => ({ leaf: new Box([new Box(list), list]) })),
          ),
        ),
        { maxLength: 5 },
      ),
    }),
    { minLength: 1, maxLength: 12 },
  )
  .map((plans) => {
    const empty = { entity, object: () => ({}), bare: () => Object.create(null), array: () => [] };
    const made = plans.map(({ kind }) => (kind === 'map' ? new Map() : kind === 'set' ? new Set() : empty[kind]()));
    for (const [at, { parts }] of plans.entries()) {
      for (const [key, part] of parts) {
        const [object, value] = [made[at], 'to' in part ? made[part.to % made.length] : part.leaf];
        if (object instanceof Map) object.set(key.length % 2 ? key : value, value);
        else if (object instanceof Set) object.add(value);
        else if (Array.isArray(object)) object.push(value);
        else own(object, key, value);
      }
    }
    return entity({ first: made[0], last: made.at(-1) });
  })
  .filter((root) =>
    outline(root).every(
      ({ kind, parts }) => kind !== 0 || !parts.some((part) => part === 'constructor' || part === '__proto__'),
    ),
  );

// Stored entries hold this text, so it may never change.
test('the text of a graph', () => {
  const root = entity({ at: new Date(5), box: new Box(new Map([[1, new Set([2n])]])), bare: Object.create(null) });
  root.list = [root, {}];
  const text =
    '[["set",[{"$bigint":"2"}]],["map",[1,[0]]],["converted",[[1]],"Box"],["bare",{}],["object",{}],["array",[[6],[4]]],' +
    '["fields",{"at":{"$date":5},"box":[2],"bare":[3],"list":[5]},"Entity"]]';
  expect(encode(root)).toBe(text);
  expect(outline(decode(text))).toStrictEqual(outline(root));
});

test('any graph comes back with its classes, shared references and cycles', () => {
  fc.assert(
    fc.property(graphs, (root) => void expect(outline(decode(encode(root)))).toStrictEqual(outline(root))),
    { seed: SEED, numRuns: RUNS },
  );
});

test('a chain of relations may be longer than the stack is deep', () => {
  let last = entity();
  for (let i = 0; i < 50_000; i++) last = entity({ next: last });
  let length = 0;
  for (let at = decode(encode(last)) as Entity; at.next; at = at.next as Entity) length++;
  expect(length).toBe(50_000);
});

describe('what would not come back whole is refused by its path', () => {
  class Manager extends Entity {}
  const list: unknown[] = [];
  const box = new Box(list);
  list.push(box);

  test.each([
    ['value.staff[0] is an instance of Manager', entity({ staff: [new Manager()] })],
    ['value.by[0][1].save is a function', entity({ by: new Map([[1, entity({ save() {} })]]) })],
    [`value is an instance of Entity whose field 'hash'`, Object.defineProperty(entity(), 'hash', { value: 1 })],
    ['value is an instance of Entity whose field Symbol(id)', entity({ [Symbol('id')]: 1 })],
    [`value is an instance of Entity whose field 'constructor'`, entity({ constructor: 1 })],
    ['value[0] leads back to the Box', box],
  ])('%s', (message, value) => {
    expect(() => encode(value)).toThrow(message);
    expect(() => encode(value)).toThrow(expect.objectContaining({ code: 'NOT_SERIALIZABLE' }));
  });
});

describe('text is not trusted', () => {
  test.each([
    '{}',
    '[]',
    '[null]',
    '[["fields",{},"Object"]]',
    '[["fields",{},"__proto__"]]',
    '[["fields",{},["Entity"]]]',
    '[["fields",{},"Box"]]',
    '[["converted",[1],"Entity"]]',
    '[["converted",[[0]],"Box"]]',
    '[["fields",{"constructor":1},"Entity"]]',
    '[["fields",{"__proto__":[0]},"Entity"]]',
    '[["array",{"length":1e9}]]',
    '[["array",[[1]]]]',
    '[["array",[[-1]]]]',
    '[["array",[["length"]]]]',
    '[["map",[1]]]',
    '[["function",["return 1"]]]',
  ])('%s is corrupt', (text) => {
    expect(() => decode(text)).toThrow(expect.objectContaining({ code: 'CORRUPT_DATA' }));
  });

  test('`__proto__` is a key like any other in a plain object', () => {
    const value = decode('[["fields",{},"Entity"],["object",{"__proto__":[0]}]]') as object;
    expect(Object.getPrototypeOf(value)).toBe(Object.prototype);
    expect(Object.keys(value)).toEqual(['__proto__']);
  });

  test('references that double at each of 500 levels make 501 objects', () => {
    const levels = Array.from({ length: 500 }, (_, at) => ['array', [[at], [at]]]);
    expect(outline(decode(JSON.stringify([['object', {}], ...levels])))).toHaveLength(501);
  });

  test('damaged text is corrupt, or makes only what is allowed', () => {
    const PIECES = /"(?:\\.|[^"\\])*"|-?[\d.e+-]+|./g;
    const words = ['__proto__', 'constructor', 'prototype', 'length', 'trap', 'Entity', 'Box', 'Object', 'fields'];
    const kinds = ['converted', 'array', 'object', 'bare', 'map', 'set', '$bare', '$object', '$map', '$bytes'];
    const others = ['0', '1', '-1', '0.5', '1e9', '[0]', '[]', '{}', 'null', '{"__proto__":{"polluted":1}}', ''];
    const piece = fc.constantFrom(...[...words, ...kinds].map((word) => `"${word}"`), ...others);
    let read = 0;
    const property = fc.property(
      graphs,
      fc.array(fc.tuple(fc.nat(), piece), { minLength: 1, maxLength: 3 }),
      (root, changes) => {
        const pieces = encode(root).match(PIECES)!;
        const places = [...pieces.keys()].filter((at) => !'[]{},:'.includes(pieces[at]!));
        for (const [at, text] of changes) pieces[places[at % places.length]!] = text;
        let value: unknown;
        try {
          value = decode(pieces.join(''));
        } catch (error) {
          return void expect(error).toMatchObject({ code: 'CORRUPT_DATA' });
        }
        read++;
        const lines = outline([value]);
        expect(lines.length).toBeLessThan(pieces.length + 10);
        expect(lines.filter(({ kind }) => kind < 0)).toEqual([]);
      },
    );
    fc.assert(property, { seed: SEED, numRuns: RUNS });
    expect(read).toBeGreaterThan(RUNS / 20);
    expect([Object.keys(Object.prototype), Object.keys(Entity.prototype)]).toEqual([[], []]);
  });
});
