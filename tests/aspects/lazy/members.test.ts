import { Cached, currentPrincipal, Guarded, isLoaded, Lazy, preload, registry, runAs, unload } from 'proxyweave';
import { admin, guest, unauthenticated, untyped } from '../../weaver/scenery';

function define<T>(load: () => T) {
  class Holder {
    @Lazy
    get value() {
      return load();
    }
    @Lazy()
    method() {
      return load();
    }
    plain() {}
  }
  return Holder;
}

function counter() {
  let n = 0;
  return () => ++n;
}

test('a getter or a method runs once for each instance, on first use', () => {
  const Holder = define(counter());
  const [a, b] = [new Holder(), new Holder()];
  expect([b.value, a.value, b.value, a.method(), a.method()]).toEqual([1, 2, 1, 3, 3]);
  expect(b).toHaveStats('value', { calls: 2, executions: 1, hits: 1, misses: 1 });
});

test('a frozen object runs it once and gains no key', () => {
  const frozen = Object.freeze(new (define(counter()))());
  expect([frozen.value, frozen.value]).toEqual([1, 1]);
  expect(Reflect.ownKeys(frozen)).toEqual([]);
});

test.each([undefined, null, 0, false])('%p is a value', (value) => {
  const holder = new (define(() => value))();
  expect([holder.value, holder.value]).toEqual([value, value]);
  expect(holder).toHaveStats('value', { executions: 1 });
});

test('a throw is tried again', () => {
  const holder = new (define(jest.fn(() => 'ready').mockImplementationOnce(() => untyped(null).x)))();
  expect(() => holder.value).toThrow(TypeError);
  expect(isLoaded(holder, 'value')).toBe(false);
  expect(holder.value).toBe('ready');
});

test('an async load is shared, and a rejection is tried again', async () => {
  const holder = new (define(jest.fn(async () => 'ready').mockRejectedValueOnce(new Error('down'))))();
  const failed = await Promise.allSettled([holder.value, holder.value]);
  expect(failed.map(({ status }) => status)).toEqual(['rejected', 'rejected']);
  const loading = [holder.value, holder.value];
  expect(isLoaded(holder, 'value')).toBe(false);
  expect(await Promise.all(loading)).toEqual(['ready', 'ready']);
  expect(isLoaded(holder, 'value')).toBe(true);
  expect(await holder.value).toBe('ready');
  expect(holder).toHaveStats('value', { executions: 2, errors: 1, joined: 2, hits: 3 });
});

test("a thenable that isn't a promise is a value like any other", async () => {
  const query = { then: jest.fn() };
  expect(new (define(() => query))().value).toBe(query);
  await Promise.resolve();
  expect(query.then).not.toHaveBeenCalled();
});

test('the value is the same for every principal, and a guard still runs on each read', () => {
  class Session {
    @Lazy
    @Guarded
    get opener() {
      return currentPrincipal()!.id;
    }
  }
  const session = new Session();
  expect([admin, guest].map((caller) => runAs(caller, () => session.opener))).toEqual(['ada', 'ada']);
  expect(() => session.opener).toThrow(unauthenticated);
  expect(() => preload(session, 'opener')).toThrow(unauthenticated);
});

test('the value survives a reset of the registry', () => {
  const holder = new (define(counter()))();
  expect(holder.value).toBe(1);
  registry.reset();
  expect([isLoaded(holder, 'value'), holder.value]).toEqual([true, 1]);
});

test("a class's cache leaves a lazy method lazy", () => {
  @Cached
  class Child extends define(counter()) {}
  const child = new Child();
  child.method();
  expect(isLoaded(child, 'method')).toBe(true);
});

test('a static getter runs once for each class', () => {
  class Base {
    @Lazy
    static get label() {
      return [this.name];
    }
  }
  class Child extends Base {}
  expect(Base.label).toBe(Base.label);
  expect([isLoaded(Base, 'label'), isLoaded(Child, 'label')]).toEqual([true, false]);
  expect(Child.label).toEqual(['Child']);
});

test('a method that was taken off its object says so', () => {
  const { method } = new (define(counter()))();
  expect(() => method()).toThrow('Holder.method is lazy, so it needs its object');
});

describe('isLoaded, preload and unload', () => {
  test.each(['value', 'method'] as const)('control %s', (member) => {
    const holder = new (define(counter()))();
    expect(isLoaded(holder, member)).toBe(false);
    expect([preload(holder, member), preload(holder, member), isLoaded(holder, member)]).toEqual([1, 1, true]);
    unload(holder, member);
    expect([isLoaded(holder, member), preload(holder, member)]).toEqual([false, 2]);
  });

  test('an unload beats a load in flight', async () => {
    const next = counter();
    const holder = new (define(async () => next()))();
    const first = holder.value;
    unload(holder, 'value');
    expect([await first, isLoaded(holder, 'value'), await holder.value]).toEqual([1, false, 2]);
  });

  test('an unload reaches the lazy member that an override calls', () => {
    class Child extends define(counter()) {
      @Lazy
      override method() {
        return super.method() * 10;
      }
    }
    const child = new Child();
    expect(child.method()).toBe(10);
    unload(child, 'method');
    expect(child.method()).toBe(20);
  });

  test.each([isLoaded, preload, unload])("%p refuses what isn't lazy", (control) => {
    expect(() => untyped(control)(new (define(counter()))(), 'plain')).toThrow("Holder.plain isn't lazy");
    expect(() => untyped(control)(undefined)).toThrow('needs a lazy object');
  });
});

test('a parameter with a default is refused, since the argument would be ignored', () => {
  expect(() => {
    class Pages {
      @Lazy
      page(number = 1) {
        return number;
      }
    }
    return Pages;
  }).toThrow(/has parameters.*@Cached/);
});
