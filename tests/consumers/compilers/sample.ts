// Every compiler and runtime must get the results of expected.json from this file.
import {
  Cached,
  currentPrincipal,
  defineAspect,
  Evicts,
  explain,
  Guarded,
  isLoaded,
  Lazy,
  Logged,
  type LogRecord,
  ProxyweaveError,
  registry,
  runAs,
} from 'proxyweave';
import { RateLimited, Retry } from 'proxyweave/resilience';

const records: LogRecord[] = [];
const pause = () => new Promise((resolve) => setTimeout(resolve, 1));
const tag = Symbol('tag');

const Doubled = defineAspect({ name: 'Doubled', wrap: (next) => (self, args) => 2 * (next(self, args) as number) });

class Users {
  #loads = 0;

  @Cached({ ttl: '5m' })
  @Logged({ logger: (record) => records.push(record) })
  @Guarded({ roles: ['support'], allow: (_, country) => country.length === 2 })
  async list(country: string) {
    return `${country} ${++this.#loads}`;
  }

  @Evicts({ method: 'list', args: (country) => [country] })
  async add(country: string) {
    return country;
  }

  @Cached
  async me() {
    await pause();
    return currentPrincipal()?.id;
  }
}

class Counter {
  static made = 0;
  #count = 0;

  @Cached()
  static make() {
    return ++this.made;
  }

  @Lazy
  get first() {
    return ++this.#count;
  }

  @Cached()
  public [tag]() {
    return ++this.#count;
  }

  @Doubled()
  @Cached()
  add(a: number, b: number) {
    return a + b;
  }
}

class Subcounter extends Counter {
  @Cached()
  override add(a: number, b: number) {
    return super.add(a, b) + 1;
  }
}

class Account {
  #balance = 5;

  get balance() {
    return this.#balance;
  }

  close() {
    return 'closed';
  }
}

@Guarded({ roles: ['admin'] })
class Vault extends Account {}

class Settings {
  #theme = 'dark';

  @Guarded()
  get theme() {
    return this.#theme;
  }

  set theme(theme: string) {
    this.#theme = theme;
  }
}

@Lazy({ placeholder: (filename) => ({ filename }) })
class Picture {
  readonly filename: string;
  #pixels = 4;

  constructor(filename: string) {
    this.filename = filename;
  }

  @Cached()
  area() {
    return this.#pixels;
  }
}

class Upstream {
  #failures = 2;

  @Retry({ delay: 1 })
  @RateLimited({ limit: 1, window: '1h' })
  async fetch() {
    if (this.#failures-- > 0) throw new Error('down');
    return 'up';
  }
}

/** A call's value, or else its error's code and whether that came as a throw or as a rejection. */
async function outcome(call: () => unknown) {
  let how = 'throws';
  try {
    const result = call();
    how = 'rejects';
    return await result;
  } catch (error) {
    return `${how} ${error instanceof ProxyweaveError ? error.code : String(error)}`;
  }
}

function decorateField() {
  const untyped = Cached() as (...place: unknown[]) => void;
  class Mistaken {
    @untyped find = () => 1;
  }
  return Mistaken.name;
}

export async function observe() {
  // Before there is any instance, when a standard decorator has not yet been told its class.
  const order = explain(Users, 'list').map(({ aspect }) => aspect);
  const users = new Users();
  const lists = await runAs({ id: 'ada', roles: ['support'] }, async () => {
    const before = [...(await Promise.all([users.list('us'), users.list('us')])), await users.list('en')];
    await users.add('us');
    return [...before, await users.list('us'), await users.list('en')];
  });
  const refusals = [
    await outcome(() => users.list('us')),
    await outcome(() => runAs({ id: 'bob' }, () => users.list('us'))),
  ];
  const { calls, executions, hits, joined, denied, evictions } = registry.stats(users, 'list');
  const counter = Object.freeze(new Counter()) as Counter;
  const picture = new Picture('cat.png');
  const upstream = new Upstream();
  return {
    order,
    lists,
    refusals,
    stats: { calls, executions, hits, joined, denied, evictions },
    log: records.map(({ name, outcome, cache }) => `${name} ${cache ?? outcome}`).sort(),
    ownData: await Promise.all(['ada', 'bob', 'ada'].map((id) => runAs({ id }, () => users.me()))),
    members: [Counter.make(), Counter.make(), counter.first, counter.first, counter[tag](), counter[tag]()],
    override: new Subcounter().add(1, 2),
    unchanged: [counter.add.name, counter.add.length, Object.keys(counter), Picture.name],
    classGuard: [
      await outcome(() => new Vault().close()),
      await outcome(() => new Vault().balance),
      runAs({ id: 'ada', roles: ['admin'] }, () => new Vault().balance),
      new Account().close(),
    ],
    setter: await outcome(() => (new Settings().theme = 'light')),
    lazyClass: [picture.filename, picture instanceof Picture, isLoaded(picture), picture.area(), isLoaded(picture)],
    subpath: [await outcome(() => upstream.fetch()), await outcome(() => upstream.fetch())],
    subpathStats: registry.stats(upstream, 'fetch').retries,
    field: await outcome(decorateField),
  };
}
