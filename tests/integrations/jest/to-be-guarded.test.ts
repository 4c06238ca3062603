import { EventEmitter } from 'node:events';
import { Cached, Guarded, Lazy, proxy } from 'proxyweave';
import 'proxyweave/jest';

/** The lines that the matcher lists. */
function openIn(target: object, options?: { except: string[] }) {
  try {
    expect(target).toBeGuarded(options);
    return [];
  } catch (error) {
    const { message } = error as Error;
    if (!message.includes('No guard covers')) throw error;
    return message.match(/(?<=^ {2}).*/gm)!.sort();
  }
}

@Guarded()
class Orders {
  count = 0;
  find() {}
  get total() {
    return 0;
  }
  set total(_value) {}
  onModuleInit() {}
}

class Returns extends Orders {
  cancel = async (id: number, reason = String(id)) => reason;
  static purge() {}
  @Cached()
  override find() {}
  refund() {}
}

test('passes on a guarded class, its instances, its prototype and a subclass that adds nothing', () => {
  for (const target of [Orders, new Orders(), Orders.prototype, class extends Orders {}]) expect(target).toBeGuarded();
  expect(() => expect(Orders).not.toBeGuarded()).toThrow('A guard covers every way in.');
});

test.each([
  ['class', Returns],
  ['instance', new Returns()],
])('lists an override, a new method, an arrow function and a static method of a %s', (_, target) => {
  expect(openIn(target)).toEqual([
    'Returns.cancel, a function in a field',
    'Returns.find, a method that overrides the guarded Orders.find',
    'Returns.purge, a static method',
    'Returns.refund, a method',
  ]);
  expect(openIn(target, { except: ['cancel', 'find', 'purge'] })).toEqual(['Returns.refund, a method']);
  expect(target).toBeGuarded({ except: ['cancel', 'find', 'purge', 'refund', 'onModuleInit'] });
});

test('counts guards on members, inherited and static ones too, and not what a class guard leaves out', () => {
  const secret = Symbol('secret');
  class Base {
    @Guarded()
    static make() {}
    static get version() {
      return 1;
    }
    @Guarded()
    get level() {
      return 0;
    }
    set level(_value) {}
    [secret]() {}
  }
  @Guarded({ only: 'close' })
  class Account extends Base {
    close() {}
    health() {}
  }
  expect(openIn(Account)).toEqual([
    'Account.health, a method',
    'Base.version, a static getter',
    'Base[secret], a method',
  ]);
  expect(Account).toBeGuarded({ except: ['health', 'version', secret] });
});

test("finds a class's function fields without constructing it, and takes nothing else for one", () => {
  class Base {
    inherited = function () {};
  }
  @Guarded()
  class Widget extends Base {
    assigned: unknown;
    short = (x: number) => x;
    sizes = [1].map((x) => x);
    label = 'text = () => {';
    #hidden = () => {};
    constructor() {
      super();
      this.assigned = () => this.#hidden();
      throw new Error('constructed');
    }
    draw(done = () => {}) {
      // comment = () => {
      done = () => {};
      return done;
    }
    last = () => {};
  }
  expect(openIn(Widget).map((line) => line.split(',')[0])).toEqual([
    'Base.inherited',
    'Widget.assigned',
    'Widget.last',
    'Widget.short',
  ]);
});

test('finds a field that comes first in a class with decorated methods', () => {
  class Form {
    submit = () => {};
    @Guarded()
    save() {}
  }
  expect(openIn(Form)).toEqual(['Form.submit, a function in a field']);
});

test('a bound copy is as guarded as its method, and any other field hides the guard', () => {
  const orders = new Orders();
  orders.find = orders.find.bind(orders);
  expect(orders).toBeGuarded();
  orders.find = () => {};
  expect(openIn(orders)).toEqual(['Orders.find, a function in a field that overrides the guarded Orders.find']);
});

test("leaves out the static members of Node's own classes", () => {
  @Guarded()
  class Feed extends EventEmitter {}
  expect(new Feed()).toBeGuarded();
});

test('sees through a lazy object and proxy()', () => {
  @Lazy()
  @Guarded()
  class Report {
    print = () => {};
    static of() {}
    read() {}
  }
  for (const target of [Report, new Report()]) {
    expect(openIn(target)).toEqual(['Report.of, a static method', 'Report.print, a function in a field']);
  }
  const client = proxy({ get() {}, put() {} }, { get: [Guarded()], put: [Cached()] });
  expect(openIn(client)).toEqual(['Object.put, a function in a field']);
  expect(openIn(proxy(new Returns(), { refund: [Guarded()] }), { except: ['cancel', 'find', 'purge'] })).toEqual([]);
});

test("doesn't let a mistake pass under .not", () => {
  expect(() => expect(undefined).not.toBeGuarded()).toThrow('needs an object or a class, not undefined');
  expect(() => expect({}).not.toBeGuarded()).toThrow('found no method');
  expect(() => expect(Returns).not.toBeGuarded({ except: 'refnud' })).toThrow("names 'refnud', which is no way in");
  expect(() => expect(Returns).not.toBeGuarded({ only: [] } as never)).toThrow("there is no option 'only'");
});
