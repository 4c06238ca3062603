import { runInNewContext } from 'node:vm';
import { storable } from 'proxyweave/redis';
import ts from 'typescript';

const refusal = (message: RegExp) =>
  expect.objectContaining({ code: 'INVALID_ARGUMENT', message: expect.stringMatching(message) });

describe('a class that its fields would not bring back is refused, with the fix', () => {
  class Account {
    #balance = 0;
    balance() {
      return this.#balance;
    }
  }
  const source = 'class Old { #balance = 0; balance() { return this.#balance; } }';
  const { outputText } = ts.transpileModule(source, { compilerOptions: { target: ts.ScriptTarget.ES2020 } });

  test.each<[string, new () => object, RegExp]>([
    ['private fields', Account, /storable\(Account\).*#private.*write.*read/],
    ['inherited ones', class Savings extends Account {}, /#private/],
    ['ones compiled for an older target', runInNewContext(`${outputText}; Old`), /#private/],
    ['a built-in base', class Ledger extends Map {}, /built on Map.*write.*read/],
    ['an error', class Refusal extends Error {}, /built on Error/],
  ])('%s', (_, Class, message) => {
    expect(() => storable(Class)).toThrow(refusal(message));
    expect(() => storable(Class, { write: () => 1, read: () => new Class() })).not.toThrow();
  });

  test('but not for a static one, or for a # in its text', () => {
    class Theme {
      static #count = 0;
      // this.#old
      link = 'https://example.test/a.#top';
      number = Theme.#count++;
    }
    expect(() => storable(Theme)).not.toThrow();
  });
});

test('two classes need two names, and one may be registered twice', () => {
  const [First, Second] = [0, 1].map(() => class Twin {});
  storable(First!);
  storable(First!);
  expect(() => storable(Second!)).toThrow(refusal(/another class.*'Twin'.*`name`/));
  expect(() => storable(Second!, { name: 'Second' })).not.toThrow();
});

test.each<[unknown, unknown, RegExp]>([
  [{}, {}, /needs a class/],
  [() => 1, {}, /needs a class/],
  [[class One {}], {}, /once for each class/],
  [class One {}, class Two {}, /once for each class/],
  [Object, {}, /can't be changed/],
  [Date, { write: String, read: String }, /can't be changed/],
  [(() => class {})(), {}, /no name/],
  [class Half {}, { write: String }, /both `write` and `read`/],
  [class Typo {}, { nmae: 'x' }, /no option 'nmae'/],
])('storable(%p, %p) is refused', (Class, options, message) => {
  expect(() => storable(Class as never, options as never)).toThrow(refusal(message));
});
