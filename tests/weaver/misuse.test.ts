import { Cached, DeclarationError, Guarded, Lazy, Logged, ProxyweaveError, weave } from 'proxyweave';
import { isStandard, thrownBy, untyped } from './scenery';

// Standard decorators on members aren't told the name of their class.
const where = (member: string) => (isStandard ? ` on ${member}:` : ` on Service.${member}:`);

function expectRefusal(define: () => unknown, ...parts: string[]) {
  const error = thrownBy(define);
  expect(error).toBeInstanceOf(DeclarationError);
  expect(error).toBeInstanceOf(ProxyweaveError);
  expect(error.code).toBe('INVALID_DECLARATION');
  for (const part of parts) expect(error.message).toContain(part);
}

const onMethod = (decorator: unknown) => () => {
  class Service {
    @untyped(decorator)
    find(_id: number) {}
  }
  return Service;
};

const onClass = (decorator: unknown) => () => {
  @untyped(decorator)
  class Service {
    field = 1;
    find() {}
  }
  return Service;
};

describe('bad options fail when the class is defined', () => {
  test.each<[string, unknown, unknown, string]>([
    ['an unknown option', Cached, { tll: 5 }, "no option 'tll'. Use one of: "],
    ['an unknown guard option', Guarded, { role: 'admin' }, "no option 'role'"],
    ['a bad duration', Cached, { ttl: '5 minutes' }, "'5m'"],
    ['a negative duration', Cached, { ttl: -1 }, '`ttl` is -1'],
    ['an unknown level', Logged, { level: 'loud' }, "'debug' or 'info'"],
    ['an empty list of roles', Guarded, { roles: [] }, 'non-empty list'],
    ['an empty list of permissions', Guarded, { permissions: [] }, 'non-empty list'],
    ['a role outside a list', Guarded, { roles: 'admin' }, 'list of strings'],
    ['an undefined role', Guarded, { roles: [undefined] }, 'list of strings'],
    ['undefined roles', Guarded, { roles: undefined }, '`roles` is undefined'],
    ['null roles', Guarded, { roles: null }, '`roles` is null'],
    ['undefined permissions', Guarded, { permissions: undefined }, '`permissions` is undefined'],
    ['an undefined policy', Guarded, { allow: undefined }, '`allow` is undefined'],
    ['an undefined result policy', Guarded, { result: undefined }, '`result` is undefined'],
    ["a guard's undefined options", Guarded, undefined, 'options are undefined'],
    ['null options', Guarded, null, 'must be an object'],
    ['a role for options', Guarded, 'admin', 'must be an object'],
    ['a list for options', Guarded, ['admin'], 'must be an object'],
    ['a Set for options', Guarded, new Set(['admin']), 'not a Set'],
    ['a promise for options', Guarded, Promise.resolve({ roles: ['admin'] }), 'not a Promise'],
    ['a policy for options', Guarded, () => false, 'must be an object'],
    ['`anonymous` without `allow`', Guarded, { anonymous: true }, 'Add `allow`'],
    ['`only` on a member', Logged, { only: 'find' }, 'move the decorator to the class'],
    ['`placeholder` on a member', Lazy, { placeholder: () => ({}) }, 'for a lazy class'],
  ])('%s', (_, factory, options, fix) => {
    expectRefusal(onMethod(untyped(factory)(options)), where('find'), fix);
  });

  test('on a class too', () => {
    expectRefusal(onClass(Cached(untyped({ ttl: 'soon' }))), '@Cached on Service:', '`ttl`');
  });

  test('several arguments', () => {
    expectRefusal(() => untyped(Guarded)('admin', 'support'), 'one object');
  });
});

describe('a decorator in the wrong place', () => {
  test.each([Cached, Guarded, Logged, Lazy])('on a field or an arrow function (%#)', (factory) => {
    const decorator = untyped(factory)();
    class Base {
      inherited() {}
    }
    expectRefusal(() => {
      class Service {
        @decorator total = 1;
      }
      return Service;
    }, where('total'));
    expectRefusal(
      () => {
        class Service {
          @decorator find = () => 1;
        }
        return Service;
      },
      where('find'),
      'Make it a method',
    );
    expectRefusal(() => {
      class Service {
        @decorator static make = () => 1;
      }
      return Service;
    }, where('make'));
    expectRefusal(() => {
      class Service extends Base {
        @decorator override inherited = () => {};
      }
      return Service;
    }, where('inherited'));
  });

  test.each([Cached, Lazy])('on a generator (%#)', (factory) => {
    const decorator = untyped(factory);
    expectRefusal(() => {
      class Service {
        @decorator *rows() {}
      }
      return Service;
    }, 'generator');
    expectRefusal(() => {
      class Service {
        @decorator async *rows() {}
      }
      return Service;
    }, where('rows'));
  });

  test('a cached class with a generator', () => {
    expectRefusal(() => {
      @Cached
      class Service {
        *rows() {}
      }
      return Service;
    }, 'Service.rows');
  });

  test('a cached setter', () => {
    expectRefusal(() => {
      class Service {
        @Cached set total(_: number) {}
      }
      return Service;
    }, "can't stand on a setter");
  });

  test('a lazy method with parameters', () => expectRefusal(onMethod(Lazy), where('find'), 'Use @Cached'));

  test.each([
    [Cached, Cached],
    [Cached, Lazy],
    [Logged, Logged],
  ])('two that do the same job (%#)', (first, second) => {
    expectRefusal(() => {
      class Service {
        @untyped(first) @untyped(second) find() {}
      }
      return Service;
    }, 'Keep one of the two');
  });

  test('a parameter', () => {
    expectRefusal(() => untyped(Guarded())(class {}.prototype, 'find', 0), 'a parameter of find');
  });

  test('an instance', () => expectRefusal(() => Guarded()({ find() {} }), 'use proxy()'));

  test('a constructor', () => {
    expectRefusal(() => weave(class Service {}, untyped({ constructor: [Guarded()] })), "constructor can't be woven");
  });

  test('a frozen prototype', () => {
    class Service {
      find() {}
    }
    Object.freeze(Service.prototype);
    expectRefusal(() => weave(Service, { find: [Guarded()] }), 'frozen');
    expectRefusal(() => Guarded()(Service), 'frozen');
  });
});

describe('on a class', () => {
  test.each([
    ['`only` names nothing', { only: ['fnid'] }, "`only` names 'fnid'"],
    ['`only` names a field', { only: 'field' }, 'Name one of: find.'],
    ['`only` is empty', { only: [] }, 'non-empty list'],
    ['`except` names nothing', { except: 'fnid' }, "`except` names 'fnid'"],
    ['both are given', { only: 'find', except: 'find' }, 'Keep one of the two'],
    ['a guard covers nothing', { except: 'find' }, 'guard nothing'],
  ])('%s', (_, options, fix) => expectRefusal(onClass(Guarded(options)), '@Guarded on Service:', fix));

  test('a guard finds arrow functions alone', () => {
    expectRefusal(() => {
      @Guarded
      class Service {
        find = () => 1;
      }
      return Service;
    }, 'guard nothing');
  });

  test('Lazy is narrowed', () => expectRefusal(onClass(Lazy(untyped({ only: 'find' }))), 'as a whole'));
});
