import { Cached, configure, Guarded, Lazy, Logged, proxy, registry, runAs, weave } from 'proxyweave';
import { admin, forbidden, guest, isStandard, unauthenticated, untyped } from '../../weaver/scenery';

beforeEach(() => configure({ logger: () => {} }));

describe('both halves of an accessor are guarded', () => {
  function define(classDecorator = untyped(() => {})) {
    @classDecorator
    class Account {
      stored = 0;
      @Guarded
      get balance() {
        return this.stored;
      }
      set balance(value) {
        this.stored = value;
      }
      @Guarded
      set limit(value: number) {
        this.stored = value;
      }
      get limit() {
        return this.stored;
      }
    }
    return Account;
  }

  function expectGuarded(account: { balance: number; limit: number }) {
    for (const name of ['balance', 'limit'] as const) {
      expect(() => account[name]).toThrow(unauthenticated);
      expect(() => (account[name] = 1)).toThrow(unauthenticated);
    }
    expect(runAs(admin, () => ((account.balance = 5), account.limit))).toBe(5);
  }

  test('on the class itself', () => expectGuarded(new (define())()));

  test('on a subclass', () => expectGuarded(new (class extends define() {})()));

  test('after weave() adds to the getter', () => {
    expectGuarded(new (weave(define(), { balance: [Logged()], limit: [Logged()] }))());
  });

  test('after weave() adds to the getter in a subclass', () => {
    expectGuarded(new (weave(class extends define() {}, { balance: [Logged()] }))());
  });

  test('on a lazy class', () => expectGuarded(new (define(Lazy))()));

  test('when a class decorator returns a subclass', () => {
    expectGuarded(new (define(untyped((Base: new () => object) => class extends Base {})))());
  });

  test('when a class decorator returns another constructor for the same prototype', () => {
    const replace = (Base: new () => object) =>
      Object.assign(
        function () {
          return new Base();
        },
        { prototype: Base.prototype },
      );
    expectGuarded(new (define(untyped(replace)))());
  });

  test('or a sealed class makes no instance', () => {
    const Account = define(untyped((Base: new () => object) => void Object.seal(Base.prototype)));
    if (!isStandard) return expectGuarded(new Account());
    expect(() => new Account()).toThrow('sealed');
    expect(() => new Account()).toThrow('sealed');
  });

  test('when static, on a lazy class too', () => {
    @Lazy
    class Flags {
      @Guarded
      static get debug() {
        return false;
      }
      static set debug(_) {}
    }
    expect(() => (Flags.debug = true)).toThrow(unauthenticated);
  });

  test('with the `accessor` keyword', () => {
    class Box {
      @Guarded accessor content = 1;
    }
    const box = new Box();
    expect(() => box.content).toThrow(unauthenticated);
    expect(() => (box.content = 2)).toThrow(unauthenticated);
    expect(runAs(admin, () => box.content)).toBe(1);
  });
});

describe('a guard holds', () => {
  function define() {
    class Service {
      @Guarded({ roles: ['admin'] })
      secret() {
        return 'secret';
      }
    }
    return Service;
  }

  test('in a constructor', () => {
    class Eager extends define() {
      early = this.secret();
    }
    expect(() => new Eager()).toThrow(unauthenticated);
  });

  test('for a method taken off its object', () => {
    const { secret } = new (define())();
    expect(() => secret()).toThrow(unauthenticated);
  });

  test('after a reset, and with caching off', () => {
    const service = new (define())();
    runAs(admin, () => service.secret());
    registry.reset();
    configure({ caching: false });
    try {
      expect(() => service.secret()).toThrow(unauthenticated);
    } finally {
      configure({ caching: undefined });
    }
  });

  test('when it is declared after the first call', () => {
    class Service {
      @Cached
      find() {}
    }
    const service = new Service();
    service.find();
    weave(Service, { find: [Guarded()] });
    expect(() => service.find()).toThrow(unauthenticated);
  });

  test('when its options are changed afterwards', () => {
    class Options {
      roles = ['admin'];
    }
    for (const options of [{ roles: ['admin'] }, new Options()]) {
      class Service {
        @Guarded(options)
        find() {}
      }
      options.roles.push('guest');
      delete untyped(options).roles;
      expect(() => runAs(guest, () => new Service().find())).toThrow(forbidden);
    }
  });

  test('when its options are inherited', () => {
    class Service {
      @Guarded(Object.create({ roles: ['admin'] }))
      find() {}
    }
    expect(() => runAs(guest, () => new Service().find())).toThrow(forbidden);
  });

  test('when a later polyfill replaces the metadata functions', () => {
    const service = new (define())();
    const replaced = jest.spyOn(Reflect, 'getOwnMetadata').mockReturnValue(undefined);
    try {
      expect(() => service.secret()).toThrow(unauthenticated);
    } finally {
      replaced.mockRestore();
    }
  });

  test('when its metadata is deleted', () => {
    const Service = define();
    const service = new Service();
    for (const key of Reflect.getOwnMetadataKeys(Service.prototype, 'secret')) {
      Reflect.deleteMetadata(key, Service.prototype, 'secret');
    }
    expect(() => service.secret()).toThrow('lost its decorators');
  });

  test('when a helper that combines decorators drops what they return', () => {
    class Service {
      find() {}
    }
    Guarded()(Service.prototype, 'find', Object.getOwnPropertyDescriptor(Service.prototype, 'find'));
    expect(() => new Service().find()).toThrow(unauthenticated);
  });

  test('against a placeholder that names the member', () => {
    @Lazy({ placeholder: (id) => ({ id, salary: 100 }) })
    class Employee {
      constructor(readonly id: number) {}
      @Guarded
      get salary() {
        return 100;
      }
    }
    const employee = new Employee(1);
    expect(employee.id).toBe(1);
    expect(() => employee.salary).toThrow(unauthenticated);
  });

  test('on a proxy() that is frozen, spread or asked for its descriptors', () => {
    for (const prepare of [(api: object) => api, Object.freeze]) {
      const api = proxy({ drop: () => 'dropped' }, { drop: [Guarded()] });
      prepare(api);
      for (const drop of [api.drop, { ...api }.drop, Object.getOwnPropertyDescriptor(api, 'drop')!.value]) {
        expect(() => drop()).toThrow(unauthenticated);
      }
    }
  });
});

describe('a guard that would not hold is refused', () => {
  test('above a decorator that turns the method into a getter', () => {
    class Service {
      find() {}
    }
    const bind = (_: object, __: string, { value }: PropertyDescriptor) => ({
      configurable: true,
      get() {
        return value.bind(this);
      },
    });
    const decorate = () =>
      Reflect.decorate(
        untyped([Guarded(), bind]),
        Service.prototype,
        'find',
        Object.getOwnPropertyDescriptor(Service.prototype, 'find'),
      );
    expect(decorate).toThrow('changed what kind of member');
  });

  test('as a factory that was never called', () => {
    const AdminOnly = () => Guarded({ roles: ['admin'] });
    class Service {
      find() {}
    }
    class Child extends Service {}
    expect(() => weave(Service, { find: [AdminOnly] })).toThrow('a factory, not a decorator');
    expect(() => weave(Child, { find: [AdminOnly] })).toThrow('a factory, not a decorator');
    expect(() => proxy(new Service(), { find: [AdminOnly] })).toThrow('a factory, not a decorator');
  });
});
