import * as vue from '@vue/reactivity';
import { transformSync } from 'esbuild';
import { runInThisContext } from 'node:vm';
import { Logged } from 'proxyweave';
import { effect, Reactive } from 'proxyweave/reactive';
import ts from 'typescript';

@Reactive
class Box<T> {
  constructor(public value: T) {}
}

function record<T>(read: () => T) {
  const seen: T[] = [];
  effect(() => seen.push(read()));
  return seen;
}

class Tally extends Map<string, number> {
  #step = 1;
  get step() {
    return this.#step;
  }
  set step(step) {
    this.#step = step;
  }
  bump(key: string) {
    return this.set(key, (this.get(key) ?? 0) + this.#step);
  }
  scaled(key: string) {
    return (this.get(key) ?? 0) * this.#step;
  }
  fail(key: string) {
    this.set(key, this.#step);
    throw new Error('halfway');
  }
}

class Money {
  #cents = 5;
  currency = 'EUR';
  get text() {
    return `${this.#cents} ${this.currency}`;
  }
  convert(currency: string) {
    this.#cents *= 2;
    this.currency = currency;
  }
}

test("a Map's subclass keeps its #private members, and its changes are observed", () => {
  const { value: tally } = new Box(new Tally());
  const [direct, scaled] = [record(() => tally.get('a')), record(() => tally.scaled('a'))];
  expect(tally.bump('a')).toBe(tally);
  tally.step = 10;
  tally.set('a', 2);
  expect(() => tally.fail('a')).toThrow('halfway');
  expect([tally.step, direct, scaled]).toEqual([10, [undefined, 1, 2, 10], [0, 1, 20, 100]]);
});

test('the object looks as it did, still works outside the field, and reaches a spy on its class', () => {
  const own = new Tally();
  const { value: tally } = new Box(own);
  expect([Object.keys(own), own.bump('a'), tally instanceof Tally]).toEqual([[], new Tally([['a', 1]]), true]);
  const spy = jest.spyOn(Tally.prototype, 'scaled').mockReturnValueOnce(7);
  expect(tally.scaled('a')).toBe(7);
  spy.mockRestore();
});

test("methods that call a Map's own through `super` work, and what they hand out is observed", () => {
  class Groups extends Map<string, number[]> {
    of(key: string) {
      if (!super.has(key)) super.set(key, []);
      return super.get(key)!;
    }
  }
  const { value: groups } = new Box(new Groups());
  const seen = record(() => groups.get('a')?.length);
  groups.of('a').push(1);
  expect(seen).toEqual([undefined, 0, 1]);
});

test('so do subclasses of Set and Array, and an effect that only writes is not run again', () => {
  class Tags extends Set<string> {
    #prefix = '#';
    tag(name: string) {
      this.add(this.#prefix + name);
    }
  }
  class Recent extends Array<number> {
    #max = 2;
    override push(item: number) {
      if (this.length === this.#max) this.shift();
      return super.push(item);
    }
  }
  const [{ value: tags }, { value: recent }] = [new Box(new Tags()), new Box(new Recent())];
  const seen = record(() => `${[...tags]} ${[...recent]}`);
  const writes = record(() => tags.tag('a'));
  tags.tag('b');
  for (const n of [1, 2, 3]) recent.push(n);
  expect(seen).toEqual([' ', '#a ', '#a,#b ', '#a,#b 1', '#a,#b 1,2', '#a,#b 2,3']);
  expect(writes).toHaveLength(1);
});

test('inherited, overridden and decorated members work', () => {
  class Quiet extends Tally {
    #runs = 0;
    override scaled(key: string) {
      return super.scaled(key) + 1;
    }
    @Logged({ logger: () => {} }) run() {
      return ++this.#runs;
    }
  }
  const { value: quiet } = new Box(new Quiet());
  expect([quiet.bump('a').scaled('a'), quiet.run()]).toEqual([2, 1]);
});

test('a member that needs nothing private is still observed in depth', () => {
  class Carts extends Map<string, number[]> {
    #limit = 9;
    get limit() {
      return this.#limit;
    }
    put(key: string, item: number) {
      this.get(key)!.push(item);
    }
  }
  const { value: carts } = new Box(new Carts([['a', []]]));
  const seen = record(() => carts.get('a')!.length);
  carts.put('a', 1);
  expect([carts.limit, seen]).toEqual([9, [0, 1]]);
});

test('instances work at any depth of the data that is assigned, even if it has a cycle or a revoked Proxy', () => {
  const { proxy: revoked, revoke } = Proxy.revocable({}, {});
  revoke();
  const data = { rows: [{ price: new Money() }], byName: new Map([['a', new Tally()]]), revoked, self: {} };
  data.self = data;
  const box = new Box<typeof data | undefined>(undefined);
  box.value = data;
  const { price } = box.value.rows[0]!;
  const [texts, currencies] = [record(() => price.text), record(() => price.currency)];
  price.convert('USD');
  price.currency = 'GBP';
  expect([texts, currencies]).toEqual([
    ['5 EUR', '10 USD', '10 GBP'],
    ['EUR', 'USD', 'GBP'],
  ]);
  expect(box.value.byName.get('a')!.step).toBe(1);
});

test('an instance that is added later works after markRaw, or once its collection is assigned anew', () => {
  const box = new Box<Money[]>([]);
  box.value.push(vue.markRaw(new Money()));
  box.value = [...box.value, new Money()];
  expect(box.value.map(({ text }) => text)).toEqual(['5 EUR', '5 EUR']);
});

test("a class that only borrows a Map's tag works", () => {
  class Lookalike {
    #size = 3;
    get [Symbol.toStringTag]() {
      return 'Map';
    }
    count() {
      return this.#size;
    }
  }
  expect(new Box(new Lookalike()).value.count()).toBe(3);
});

const SOURCE = 'class Named extends Map { #name = "kept"; name() { return this.#name; } }';

test.each([
  ['tsc', () => ts.transpile(SOURCE, { target: ts.ScriptTarget.ES2020 })],
  ['esbuild', () => transformSync(SOURCE, { target: 'es2020' }).code],
])('a class that %s has compiled for an older target works', (_, compile) => {
  const named = runInThisContext(`(() => { ${compile()}; return new Named(); })()`);
  expect(new Box(named).value.name()).toBe('kept');
});
