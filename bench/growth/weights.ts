// What woven members and entries take of the heap, and recursion of the stack.
import assert from 'node:assert/strict';
import { Cached, Logged, registry, runAs, weave } from 'proxyweave';
import type { Result } from '../harness/section';
import { bytesEach } from '../memory/heap';

const METHODS = 200;
/** Enough entries that the heap's own noise doesn't show. */
const ENTRIES = 3000;

/** Bytes for each member, when `@Logged` stands on `count` subclasses and nothing is called. */
export async function wovenMembers(count: number): Promise<Result> {
  class Base {}
  for (let i = 0; i < METHODS; i++) {
    const name = `method${i}`;
    Object.defineProperty(Base.prototype, name, {
      value: { [name]: () => i }[name],
      writable: true,
      configurable: true,
    });
  }
  const { bytes, kept } = await bytesEach(count, () => {
    @Logged()
    class Subclass extends Base {}
    return Subclass;
  });
  assert.equal(registry.stats(kept[0]!, 'method0' as never).calls, 0);
  return { value: bytes / METHODS };
}

/** Bytes for each entry of a memoized `fib(depth)`. Each is made from all those below it. */
export async function recursiveEntries(depth: number): Promise<Result> {
  class Numbers {
    @Cached()
    fib(n: number): number {
      return n < 2 ? n : (this.fib(n - 1) + this.fib(n - 2)) % 1000;
    }
  }

  const { bytes, kept } = await bytesEach(ENTRIES / depth, () => {
    const numbers = new Numbers();
    runAs({ id: 'ada' }, () => numbers.fib(depth - 1));
    return numbers;
  });
  assert.equal(registry.stats(kept[0]!, 'fib').size, depth);
  return { value: bytes / depth };
}

/** Bytes for an entry whose load has hit `count` others. */
export async function entriesMadeFrom(count: number): Promise<Result> {
  class Shop {
    @Cached({ max: Infinity })
    price(item: number): number {
      return item;
    }

    @Cached({ max: Infinity })
    total(order: number): number {
      let sum = order;
      for (let item = 0; item < count; item++) sum += this.price(item);
      return sum;
    }
  }

  const shop = new Shop();
  const { bytes } = await runAs({ id: 'ada' }, () => bytesEach(ENTRIES, (order) => shop.total(order)));
  assert.equal(registry.stats(shop, 'total').size, ENTRIES);
  return { value: bytes };
}

/** The levels of `fib` that the stack holds on a process's first call, before V8 has made its frames smaller. */
export async function deepestRecursion(decorator: 'none' | 'Cached' | 'Logged'): Promise<Result> {
  let levels = 0;
  class Numbers {
    fib(n: number): number {
      levels++;
      return n < 2 ? n : this.fib(n - 1) + this.fib(n - 2);
    }
  }

  if (decorator !== 'none') weave(Numbers, { fib: [decorator === 'Cached' ? Cached() : Logged({ logger() {} })] });
  assert.throws(() => new Numbers().fib(1_000_000), RangeError);
  return { value: levels };
}
