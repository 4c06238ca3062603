import fc from 'fast-check';
import { createHash } from 'node:crypto';
import { runInNewContext } from 'node:vm';
import { ObjectId } from 'bson';
import { keyBy } from 'proxyweave';
import { digestOf } from '../../src/keys/digest';
import { keyText } from '../../src/keys/key-text';
import { pathOf } from '../../src/keys/path';

const foreign = runInNewContext('this') as typeof globalThis;
const holed = (items: unknown[]) =>
  Object.assign(Array(items.length), ...items.map((x, at) => (x === undefined ? {} : { [at]: x })));
const mark = Symbol('mark');

// Few values, some of which spell what a path is made of, so that near misses are common.
const leaf = fc.oneof(
  { weight: 12, arbitrary: fc.constantFrom<unknown>(0, 1, '1', '', '1:a', '1:a1:b', undefined, null, true, 1n, mark) },
  fc.constantFrom<unknown>(-0, NaN, new Date(0), new ObjectId('a'.repeat(24)), Math.abs),
);
const name = fc.constantFrom('a', 'b', '0', '', 'a1:b', '__proto__', 'constructor', 'n'.repeat(300), 'm'.repeat(300));
const { value } = fc.letrec<{ value: unknown }>((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    leaf,
    fc.array(tie('value'), { maxLength: 3 }),
    fc.array(tie('value'), { maxLength: 3 }).map(holed),
    fc.array(leaf, { minLength: 19, maxLength: 25 }),
    fc.array(fc.tuple(name, tie('value')), { maxLength: 3 }).map(Object.fromEntries),
    fc
      .tuple(fc.array(leaf, { maxLength: 2 }).map(holed), fc.constantFrom('a', '-1'), leaf)
      .map(([items, key, x]) => Object.assign(items, { [key]: x })),
    leaf.map((x) => ({ [mark]: x })),
  ),
}));

/** The same key in another realm, with its fields in reverse and its holes filled. */
function twin(x: unknown): unknown {
  if (typeof x !== 'object' || x === null || x instanceof Date || x instanceof ObjectId) return x;
  const fields = Reflect.ownKeys(x)
    .reverse()
    .map((key) => [key, twin(Reflect.get(x, key))]);
  const copy = foreign.Object.fromEntries(fields);
  return Array.isArray(x) ? Object.assign(foreign.Array.from(x), copy) : copy;
}

const neighbours = (values: unknown[]) => [
  values,
  values.map(twin),
  [values],
  values.flat(),
  values.slice(1),
  [...values, undefined],
  [{ ...values }],
  values.map((x) => (typeof x === 'object' && x !== null ? Object.values(x) : x)),
];
const startsWith = (path: readonly unknown[], start: readonly unknown[]) =>
  start.length <= path.length && start.every((step, at) => step === path[at]);

test('one path starts with another exactly when their keys are equal, and then it is the whole of it', () => {
  const seen = { equal: 0, different: 0, stepwise: 0 };
  fc.assert(
    fc.property(fc.array(fc.array(value, { maxLength: 3 }), { minLength: 1, maxLength: 4 }), (lists) => {
      const keys = lists.flatMap(neighbours).map((values) => ({ path: pathOf(values, ''), text: keyText(values, '') }));
      for (const a of keys) {
        if (a.path.length > 4) seen.stepwise++;
        for (const b of keys) {
          if (a === b) continue;
          seen[a.text === b.text ? 'equal' : 'different']++;
          if (startsWith(a.path, b.path) !== (a.text === b.text)) throw new Error(`${a.text} and ${b.text}`);
        }
      }
    }),
    { seed: 14, numRuns: 1500 },
  );
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(1000);
});

test("no step is a user's object, or a number that a Map and `===` disagree on", () => {
  const isOurs = (step: unknown) =>
    typeof step === 'object' && step !== null
      ? Object.getPrototypeOf(step) === Object.prototype && Reflect.ownKeys(step).length === 0
      : typeof step !== 'function' && !Object.is(step, NaN) && !Object.is(step, -0);
  fc.assert(
    fc.property(fc.array(value, { maxLength: 3 }), (values) => pathOf(values.map(twin), '').every(isOurs)),
    { seed: 15 },
  );
});

test('the text that other processes match stays as it is', () => {
  class Empty {}
  const values = [
    'é',
    1,
    -0,
    2n,
    null,
    undefined,
    true,
    Symbol.for('s'),
    [1],
    { b: 1, a: new Date(5) },
    new Set([2, 1]),
  ];
  expect(keyText(values, '', true)).toBe('s1:én1;n-0;b2;zuty1:s[n1;]{1:a<Date:1:5>1:bn1;}<Set:n1;n2;>');
  expect(keyText([new ObjectId('ab'.repeat(12))], '', true)).toBe(`<ObjectId:24:${'ab'.repeat(12)}>`);
  keyBy(Empty, () => 7);
  expect(keyText([new Empty()], '', true)).toBe('@5:Emptyn7;');
});

test("a digest is Node's SHA-256 of the text's code units, at every length", () => {
  const bytesOf = (text: string) => Buffer.from(text, 'utf16le').swap16();
  for (const length of [...Array(130).keys(), 70_000]) {
    const text = '\ud800aé\uffff\0'.repeat(length).slice(0, length);
    expect(bytesOf(digestOf(text)).toString('hex')).toBe(createHash('sha256').update(bytesOf(text)).digest('hex'));
  }
});
