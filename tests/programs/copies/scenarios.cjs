// What must hold between two copies of the package. Each copy is given as the exports of all its entry points.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const { createServer } = require('node:http');
const { inspect } = require('node:util');

const tick = () => new Promise(setImmediate);

/** Answers with the principal that `copy` sees after an await. */
const whoIsIt = (copy) => async () => (await tick(), copy.currentPrincipal()?.id);

/** A class with these methods, each with a list of decorators. */
function classWith(copy, methods, weaving) {
  class Service {}
  for (const [name, value] of Object.entries(methods)) {
    Object.defineProperty(Service.prototype, name, { value, configurable: true, writable: true });
  }
  return copy.weave(Service, weaving);
}

/** An instance with one method, `get`. */
const serviceWith = (copy, get, ...decorators) => new (classWith(copy, { get }, { get: decorators }))();

/** A promise, with the function that resolves it. */
function gate() {
  let open;
  return Object.assign(new Promise((resolve) => (open = resolve)), { open });
}

function counting() {
  let count = 0;
  return () => ++count;
}

const namesOf = (explanation) => explanation.map(({ aspect }) => aspect);

const errorClassesOf = (copy) =>
  Object.entries(copy).filter(([, type]) => type === copy.ProxyweaveError || type?.prototype instanceof Error);

module.exports = {
  async "one copy's cache keeps apart the users that the other's runAs and currentPrincipal give"(a, b) {
    const service = new (classWith(b, { mine: whoIsIt(a) }, { mine: [b.Cached()] }))();
    const ask = (id) => a.runAs({ id }, () => service.mine());
    assert.deepEqual(await Promise.all(['ada', 'bob'].map(ask)), ['ada', 'bob']);
    assert.deepEqual([await ask('bob'), await ask('ada'), await service.mine()], ['bob', 'ada', undefined]);
    assert.equal(b.registry.stats(service, 'mine').hits, 2);
  },

  async "a look at the principal in one copy's cache reaches the other's around it"(a, b) {
    const inner = new (classWith(a, { mine: whoIsIt(a) }, { mine: [a.Cached()] }))();
    const outer = new (classWith(b, { page: async () => inner.mine() }, { page: [b.Cached()] }))();
    await a.runAs({ id: 'ada' }, () => inner.mine());
    for (const id of ['ada', 'bob', 'ada']) assert.equal(await b.runAs({ id }, () => outer.page()), id);
  },

  "one copy's guard sees the principal that the other has configured"(a, b) {
    const service = new (classWith(b, { read: () => 'text' }, { read: [b.Guarded({ roles: ['admin'] })] }))();
    assert.throws(() => service.read(), a.AccessDeniedError);
    a.configure({ principal: () => ({ id: 'ada', roles: ['admin'] }) });
    assert.equal(service.read(), 'text');
  },

  'settings reach both'(a, b) {
    const records = [];
    const service = new (classWith(b, { next: counting() }, { next: [b.Logged(), b.Cached()] }))();
    a.configure({ caching: false, logger: (record) => records.push(record) });
    assert.deepEqual([service.next(), service.next(), records.length], [1, 2, 2]);
  },

  "one copy evicts, counts and resets the other's cache"(a, b) {
    const service = new (classWith(b, { next: counting() }, { next: [b.Cached({ tags: ['rows'] })] }))();
    const writer = new (classWith(a, { write() {} }, { write: [a.Evicts({ tags: ['rows'] })] }))();
    const evictions = [
      () => a.registry.evictTags('rows'),
      () => a.registry.evict(service, 'next'),
      () => writer.write(),
      () => a.registry.reset(),
    ];
    evictions.forEach((evict, index) => {
      assert.deepEqual([service.next(), service.next()], [index + 1, index + 1]);
      assert.equal(a.registry.stats(service, 'next').executions, index + 1);
      void evict();
    });
    assert.equal(service.next(), 5);
  },

  async "an eviction follows from one copy's cache to the other's"(a, b) {
    a.configure({ follow: true });
    const next = counting();
    const inner = new (classWith(a, { row: async () => next() }, { row: [a.Cached()] }))();
    const outer = new (classWith(b, { page: async () => (await tick(), inner.row()) }, { page: [b.Cached()] }))();
    assert.deepEqual([await outer.page(), await outer.page()], [1, 1]);
    await b.registry.evict(inner, 'row');
    assert.equal(await outer.page(), 2);
  },

  async "an eviction overtakes the other copy's load that has read the entry"(a, b) {
    a.configure({ follow: true });
    const [next, hasRead, mayEnd] = [counting(), gate(), gate()];
    const inner = serviceWith(a, async () => next(), a.Cached({ tags: ['rows'] }));
    const outer = serviceWith(b, () => inner.get().finally(() => (hasRead.open(), mayEnd)), b.Cached());
    const first = outer.get();
    await hasRead;
    await a.registry.evictTags('rows');
    mayEnd.open();
    assert.deepEqual([await first, await outer.get(), await outer.get()], [1, 2, 2]);
  },

  async "one copy's cache asks the other's policy again"(a, b) {
    a.configure({ follow: true });
    let isMember = true;
    const inner = serviceWith(a, async () => 'secret', a.Guarded({ allow: async () => isMember }));
    const outer = serviceWith(b, async () => inner.get(), b.Cached());
    const ask = () => a.runAs({ id: 'ada' }, () => outer.get());
    assert.deepEqual([await ask(), await ask(), a.registry.stats(outer, 'get').hits], ['secret', 'secret', 1]);
    isMember = false;
    await assert.rejects(ask(), b.AccessDeniedError);
  },

  async "a late look through one copy withdraws the other's entries, and those made from them"(a, b) {
    const mayLook = gate();
    const inner = serviceWith(b, async () => ({ who: mayLook.then(whoIsIt(a)) }), b.Cached());
    const outer = serviceWith(a, async () => ({ ...(await inner.get()) }), a.Cached());
    const ask = (id) => b.runAs({ id }, () => outer.get());
    const { who } = await ask('ada');
    mayLook.open();
    assert.deepEqual([await who, await (await ask('bob')).who], ['ada', 'bob']);
  },

  async "one copy's addTags tags the other's entry"(a, b) {
    const next = counting();
    const service = serviceWith(
      b,
      async () => (a.addTags('early'), await tick(), a.addTags('late'), next()),
      b.Cached(),
    );
    for (const [index, tag] of ['early', 'late'].entries()) {
      assert.deepEqual([await service.get(), await service.get()], [index + 1, index + 1]);
      await a.registry.evictTags(tag);
    }
    assert.equal(await service.get(), 3);
  },

  async "one copy's transaction keeps its reads from the other's cache, and evicts again at its end"(a, b) {
    const [hasWritten, mayCommit] = [gate(), gate()];
    let committed = 'old';
    const reader = serviceWith(b, async (own) => own ?? committed, b.Cached({ key: () => 0, tags: ['rows'] }));
    const writer = serviceWith(b, async () => {}, b.Evicts({ tags: ['rows'] }));
    await reader.get();
    const transaction = a.inTransaction(async () => {
      await writer.get();
      hasWritten.open(await reader.get('new'));
      await mayCommit;
      committed = 'new';
    });
    assert.deepEqual([await hasWritten, await reader.get()], ['new', 'old']);
    mayCommit.open();
    await transaction;
    assert.equal(await reader.get(), 'new');
  },

  async "one copy's writer reads its own write through the other's cache"(a, b) {
    a.configure({ follow: true });
    let name = 'old';
    const reader = serviceWith(b, async () => name, b.Cached({ tags: ['names'] }));
    const writer = serviceWith(a, async () => ((name = 'new'), reader.get()), a.Evicts({ tags: ['names'] }));
    assert.deepEqual([await reader.get(), await writer.get(), await reader.get()], ['old', 'new', 'new']);
  },

  async "one copy's cache inherits the other's expiry"(a, b) {
    a.configure({ follow: true });
    const inner = serviceWith(a, counting(), a.Cached({ ttl: 1 }));
    const outer = serviceWith(b, () => inner.get(), b.Cached({ ttl: 'inherit' }));
    assert.equal(outer.get(), 1);
    for (const later = Date.now() + 2; Date.now() < later;) await tick();
    assert.equal(outer.get(), 2);
  },

  "unloading one copy's lazy value evicts what the other made from it"(a, b) {
    a.configure({ follow: true });
    const inner = serviceWith(a, counting(), a.Lazy());
    const outer = serviceWith(b, () => inner.get(), b.Cached());
    assert.deepEqual([outer.get(), outer.get()], [1, 1]);
    a.unload(inner, 'get');
    assert.equal(outer.get(), 2);
  },

  "one copy's strict and principalKey tell users apart in the other's cache"(a, b) {
    const service = serviceWith(b, counting(), b.Cached());
    const ask = (orgId, session) => a.runAs({ id: 'ada', orgId, session }, () => service.get());
    a.configure({ strict: true });
    assert.deepEqual([ask(1), ask(2), ask(1)], [1, 2, 1]);
    a.configure({ principalKey: ({ orgId }) => orgId });
    assert.deepEqual([ask(3, 'x'), ask(3, 'y'), ask(4, 'x')], [3, 3, 4]);
  },

  async "one copy's verify finds the other's outdated entry"(a, b) {
    const heard = gate();
    a.configure({ verify: true, onError: heard.open });
    const service = serviceWith(b, counting(), b.Cached());
    assert.deepEqual([service.get(), service.get()], [1, 1]);
    assert.equal((await heard).code, 'CACHE_MISMATCH');
    const { executions, verified, mismatches } = a.registry.stats(service, 'get');
    assert.deepEqual([executions, verified, mismatches], [1, 1, 1]);
  },

  async "one copy asks after, refreshes and resets the other's entry, and onRemove hears of it"(a, b) {
    const removed = [];
    const service = serviceWith(b, counting(), b.Cached({ onRemove: (...heard) => removed.push(heard.join(' ')) }));
    assert.deepEqual([a.registry.has(service, 'get'), service.get(), a.registry.has(service, 'get')], [false, 1, true]);
    assert.deepEqual([await a.registry.refresh(service, 'get'), service.get()], [2, 2]);
    a.registry.reset();
    assert.deepEqual(removed, ['1 replaced', '2 evicted']);
  },

  async "one copy serves what the other exposes, as the request's user"(a, b) {
    const service = serviceWith(b, whoIsIt(b), b.Exposed(), b.Guarded());
    const server = createServer(a.serve(service, { authenticate: () => ({ id: 'ada' }) }));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    try {
      assert.equal(await b.remote(`http://127.0.0.1:${server.address().port}`).get(), 'ada');
    } finally {
      server.close().closeAllConnections();
    }
  },

  "one copy's byIdentity keys the other's cache"(a, b) {
    const service = serviceWith(b, counting(), b.Cached({ key: a.byIdentity }));
    const node = {};
    assert.deepEqual([service.get(node), service.get({}), service.get(node)], [1, 2, 1]);
  },

  "one copy evicts by the arguments of the other's cache"(a, b) {
    class Money {
      constructor(cents) {
        this.cents = cents;
      }
    }
    class Session {}
    a.keyBy(Money, ({ cents }) => cents);
    const service = new (classWith(b, { next: counting() }, { next: [b.Cached()] }))();
    const [session, options] = [new Session(), { page: 1 }];
    const read = () => service.next(new Money(5), session, { ...options });
    assert.deepEqual([read(), read()], [1, 1]);
    void a.registry.evict(service, 'next', [new Money(5), session, options]);
    assert.equal(read(), 2);
  },

  "one copy's log says what the other's cache did"(a, b) {
    const seen = [];
    const logged = a.Logged({ logger: ({ cache }) => seen.push(cache) });
    const service = new (classWith(b, { next: counting() }, { next: [logged, b.Cached()] }))();
    service.next();
    service.next();
    assert.deepEqual(seen, ['miss', 'hit']);
  },

  "one copy's guard on a class runs outside the other's cache on a member"(a, b) {
    const Service = classWith(b, { next: counting() }, { next: [b.Cached({ per: 'everyone' })] });
    a.Guarded({ roles: ['admin'] })(Service);
    const service = new Service();
    const asAdmin = () => b.runAs({ id: 'ada', roles: ['admin'] }, () => service.next());
    assert.deepEqual([asAdmin(), asAdmin()], [1, 1]);
    assert.throws(() => service.next(), { code: 'UNAUTHENTICATED' });
    for (const copy of [a, b]) assert.deepEqual(namesOf(copy.explain(Service, 'next')), ['Guarded', 'Cached']);
  },

  "a member's decorator replaces the class's from the other copy, and two caches are refused"(a, b) {
    const own = [b.Evicts({ tags: ['own'] }), b.RateLimited({ limit: 9, window: '1m' })];
    const Service = classWith(b, { async write() {} }, { write: own });
    a.Evicts({ tags: ['class'] })(Service);
    a.RateLimited({ limit: 1, window: '1m' })(Service);
    const options = a.explain(Service, 'write').map(({ options }) => options.limit ?? options.tags[0]);
    assert.deepEqual(options, [9, 'own']);
    assert.throws(() => classWith(a, { read() {} }, { read: [a.Cached(), b.Cached()] }), b.DeclarationError);
  },

  'standard decorators from both copies make one chain'(a, b) {
    const metadata = {};
    const context = { kind: 'method', name: 'next', metadata, addInitializer() {} };
    class Service {
      static [Symbol.metadata] = metadata;
    }
    Service.prototype.next = b.Cached({ per: 'everyone' })(a.Guarded()(counting(), context), context);
    const service = new Service();
    a.runAs({ id: 'ada' }, () => service.next());
    assert.throws(() => service.next(), { code: 'UNAUTHENTICATED' });
    assert.equal(b.registry.stats(service, 'next').calls, 2);
  },

  "users' aspects stay apart though they have one name, and run as they were defined"(a, b) {
    const ran = [];
    const define = (copy, id) =>
      copy.defineAspect({
        name: 'Locked',
        stage: 'lock',
        wrap: (next) => (self, args) => (ran.push(id), next(self, args)),
      });
    const [First, Second] = [define(b, 'first'), define(a, 'second')];
    const Service = classWith(a, { run() {} }, { run: [Second()] });
    First()(Service);
    new Service().run();
    assert.deepEqual(ran, ['first', 'second']);
  },

  "one copy sees through the other's stand-in"(a, b) {
    class Counter {
      #count = 0;
      next() {
        return ++this.#count;
      }
    }
    const counter = new (b.Lazy()(b.weave(Counter, { next: [b.Cached()] })))();
    const front = a.proxy(counter, { next: [a.Logged({ logger() {} })] });
    assert.equal(a.isLoaded(counter), false);
    assert.match(inspect(counter), /Counter \(not loaded\)/);
    assert.deepEqual([front.next(), counter.next(), b.isLoaded(front)], [1, 1, true]);
    assert.equal(a.registry.stats(counter, 'next').hits, 1);
    a.unload(counter);
    assert.equal(b.isLoaded(counter), false);
  },

  "one copy unloads the other's lazy member"(a, b) {
    const service = new (classWith(b, { next: counting() }, { next: [b.Lazy()] }))();
    assert.deepEqual([a.preload(service, 'next'), a.isLoaded(service, 'next'), service.next()], [1, true, 1]);
    a.unload(service, 'next');
    assert.equal(service.next(), 2);
  },

  async 'a named lock is one lock, which its holder may enter through either copy'(a, b) {
    const steps = [];
    const step = (name) => async (inside) => {
      steps.push(`${name} in`);
      await tick();
      await inside?.();
      steps.push(`${name} out`);
    };
    const [first, second] = Object.entries({ a, b }).map(
      ([name, copy]) =>
        new (classWith(copy, { run: step(name) }, { run: [copy.Locked({ name: 'books', wait: '5s' })] }))(),
    );
    await Promise.all([first.run(() => second.run()), second.run()]);
    assert.deepEqual(steps, ['a in', 'b in', 'b out', 'a out', 'b in', 'b out']);
  },

  async 'a named limit is one limit'(a, b) {
    const limited = (copy) => copy.RateLimited({ name: 'mail', limit: 1, window: '1h' });
    const [first, second] = [a, b].map(
      (copy) => new (classWith(copy, { async send() {} }, { send: [limited(copy)] }))(),
    );
    await first.send();
    await assert.rejects(second.send(), b.RateLimitError);
  },

  async "one copy's currentSignal is the other's timeout, and its retry leaves the other's refusal alone"(a, b) {
    const methods = { signal: async () => a.currentSignal(), secret: async () => 'text' };
    const inner = new (classWith(b, methods, { signal: [b.Timeout('1m')], secret: [b.Guarded()] }))();
    const outer = new (classWith(a, { read: async () => inner.secret() }, { read: [a.Retry()] }))();
    assert.equal((await inner.signal()).aborted, false);
    await assert.rejects(outer.read(), a.AccessDeniedError);
    assert.equal(a.registry.stats(outer, 'read').executions, 1);
  },

  'every error is an instance of its own class in the other copy, and of no other'(a, b) {
    const classes = errorClassesOf(a);
    assert.ok(classes.length >= 10, 'The error classes of the subpaths are missing.');
    for (const [name, type] of classes) {
      const error = Object.create(type.prototype);
      const matches = errorClassesOf(b).flatMap(([other, theirs]) => (error instanceof theirs ? other : []));
      assert.deepEqual(new Set(matches), new Set([name, 'ProxyweaveError']));
    }
  },

  "a user's subclass of an error is ours in both copies, and takes in nothing else"(a, b) {
    const subclassOf = (copy) => class AccessDeniedError extends copy.AccessDeniedError {};
    const [Mine, Theirs] = [subclassOf(a), subclassOf(b)];
    const mine = new Mine('FORBIDDEN', 'No.');
    for (const type of [Mine, a.AccessDeniedError, b.AccessDeniedError, Error]) assert.ok(mine instanceof type);
    assert.ok(!(mine instanceof Theirs));
    for (const copy of [a, b]) assert.ok(!(new copy.AccessDeniedError('FORBIDDEN', 'No.') instanceof Mine));
    const lookalike = Object.assign(new Error('No.'), { name: 'AccessDeniedError', code: 'FORBIDDEN' });
    for (const value of [lookalike, null, 'text', Object.create(null), a.AccessDeniedError.prototype]) {
      assert.ok(!(value instanceof b.AccessDeniedError));
    }
  },
};
