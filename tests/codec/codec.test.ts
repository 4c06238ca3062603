import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { ProxyweaveError } from 'proxyweave';
import { decode, encode } from '../../src/codec/codec';

const bare = (fields: object) => Object.assign(Object.create(null), fields);
const nest = (depth: number, wrap: (inner: unknown) => unknown) => Array.from({ length: depth }).reduce(wrap, 1);

afterEach(() => jest.useRealTimers());

// Stored entries hold this text, so a row may be added but never changed.
test.each([
  ['{"a":[1,"x",true,null]}', { a: [1, 'x', true, null] }],
  ['{"$undefined":null}', undefined],
  ['{"a":{"$undefined":null}}', { a: undefined }],
  ['[{"$number":"NaN"},{"$number":"-0"}]', [NaN, -0]],
  ['[{"$number":"Infinity"},{"$number":"-Infinity"}]', [Infinity, -Infinity]],
  ['{"$bigint":"-1208925819614629174706176"}', -(2n ** 80n)],
  ['{"$date":86400000}', new Date('1970-01-02')],
  ['{"$map":[[{"$bigint":"1"},{"$set":["a"]}]]}', new Map([[1n, new Set(['a'])]])],
  ['{"$buffer":"aGk="}', Buffer.from('hi')],
  ['{"$bytes":"AgM="}', Uint8Array.of(1, 2, 3, 4).subarray(1, 3)],
  ['{"$arraybuffer":"AQ=="}', Uint8Array.of(1).buffer],
  ['{"$bare":{"a":1}}', bare({ a: 1 })],
  ['{"$object":{"$date":5}}', { $date: 5 }],
  ['{"$gt":1,"$lt":2}', { $gt: 1, $lt: 2 }],
  ['"\\ud800"', '\ud800'],
])('%s is written and read', (text, value) => {
  expect(encode(value)).toBe(text);
  expect(decode(text)).toStrictEqual(value);
  expect(encode(decode(text))).toBe(text);
});

test('an invalid Date stays one', () => {
  expect(encode(new Date(NaN))).toBe('{"$date":null}');
  expect((decode('{"$date":null}') as Date).getTime()).toBeNaN();
});

test('values from another realm keep their types', () => {
  const foreign = runInNewContext('({ list: [new Date(5), new Map([[1, new Set([2])]]), Uint8Array.of(7)] })');
  const expected = { list: [new Date(5), new Map([[1, new Set([2])]]), Uint8Array.of(7)] };
  expect(decode(encode(foreign))).toStrictEqual(expected);
  expect(decode(encode(structuredClone(expected)))).toStrictEqual(expected);
});

test('a Date made under fake timers is a Date', () => {
  jest.useFakeTimers({ now: 1000 });
  expect(encode(new Date())).toBe('{"$date":1000}');
});

test('any mix of the supported types comes back equal', () => {
  const key = fc.oneof(fc.string(), fc.constantFrom('$date', '$object', '$bare', '$', '__proto__', 'toJSON'));
  const value = fc.anything({ key, withBigInt: true, withMap: true, withSet: true, withNullPrototype: true });
  const bytes = fc.uint8Array().chain((array) => fc.constantFrom(array, Buffer.from(array)));
  fc.assert(
    fc.property(fc.tuple(value, bytes, fc.date({ noInvalidDate: true })), (mix) => {
      expect(decode(encode(mix))).toEqual(mix);
    }),
    { seed: 1, numRuns: 300 },
  );
});

describe('what would not come back whole is refused by its path', () => {
  class User {}
  class Ledger extends Map {}
  class Rows extends Array {}
  const loop = { next: {} };
  loop.next = { loop };

  test.each([
    ['value.users[1] is an instance of User', { users: [1, new User()] }],
    ['value["a b"] is a function', { 'a b': () => 1 }],
    ['value[0][1] is a symbol', new Map([['k', Symbol()]])],
    ['value has a symbol as a key', { [Symbol()]: 1 }],
    ['value is an instance of Ledger', new Ledger()],
    ['value is an instance of Rows', new Rows()],
    ['value is an instance of RegExp', /a/],
    ['value is an instance of Error', new Error()],
    ['value is an instance of Float32Array', new Float32Array(1)],
    ['value.later is an instance of Promise', { later: Promise.resolve() }],
    ['value is an array with holes', new Array(1e9)],
    ['value has the extra property "total"', Object.assign([1], { total: 9 })],
    ['value.next.loop refers back', loop],
    ['more than 10000 digits', 10n ** 10_000n],
    ['nested more than 256 deep', nest(257, (inner) => [inner])],
  ])('%s', (message, value) => {
    expect(() => encode(value)).toThrow(message);
    expect(() => encode(value)).toThrow(expect.objectContaining({ code: 'NOT_SERIALIZABLE' }));
  });
});

test('whatever is written at the limits can be read', () => {
  for (const value of [nest(256, (inner) => new Map([[1, inner]])), nest(256, ($) => ({ $ })), 1n - 10n ** 10_000n]) {
    expect(encode(decode(encode(value)))).toBe(encode(value));
  }
});

test.each([
  '',
  '{"a":',
  '{"$function":"return 1"}',
  '{"$bytes":2000000000}',
  '{"$bytes":"not base64"}',
  '{"$bigint":"0x10"}',
  '{"$date":1e300}',
  '{"$date":"today"}',
  '{"$map":[[1]]}',
  '{"$set":{"length":1e9}}',
  '{"$object":[]}',
  '{"$number":"1"}',
  '{"$undefined":1}',
])('%j is corrupt', (text) => {
  expect(() => decode(text)).toThrow(expect.objectContaining({ code: 'CORRUPT_DATA' }));
});

test('text past the limits is corrupt', () => {
  expect(() => decode('['.repeat(1e5) + ']'.repeat(1e5))).toThrow('nested more than 256 deep');
  expect(() => decode(`{"$bigint":"${'9'.repeat(10_001)}"}`)).toThrow(ProxyweaveError);
});

test('`__proto__` is a key like any other', () => {
  const fields = '{"__proto__":{"$set":[]}}';
  for (const [text, prototype] of [
    [fields, Object.prototype],
    [`{"$bare":${fields}}`, null],
  ] as const) {
    const value = decode(text) as object;
    expect(Object.getPrototypeOf(value)).toBe(prototype);
    expect(Object.entries(value)).toEqual([['__proto__', new Set()]]);
    expect(encode(value)).toBe(text);
  }
});

test('BigInt keys that would all hash alike are refused both ways', () => {
  const keys = Array.from({ length: 1001 }, (_, i) => BigInt(i) << 64n);
  expect(() => encode(new Set(keys))).toThrow('1000 BigInt keys');
  expect(() => decode(`{"$set":${encode(keys)}}`)).toThrow('1000 BigInt keys');
  expect(() => decode(`{"$map":${encode(keys.map((key) => [key, 1]))}}`)).toThrow('1000 BigInt keys');
  expect(decode(encode(new Set(keys.slice(1))))).toHaveProperty('size', 1000);
});
