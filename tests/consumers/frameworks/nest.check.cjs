const assert = require('node:assert/strict');
const { after, before, beforeEach, describe, test } = require('node:test');
const { configure, isLoaded, registry } = require('proxyweave');
const { ask, send } = require('./client.cjs');
const { node } = require('./support/commands.cjs');
require('./build.cjs');

// This application is one that hasn't installed @nestjs/microservices. The last test has it installed.
require.cache[require.resolve('@nestjs/microservices/microservices-module')] = { exports: {}, loaded: true };
const shop = require('./dist/shop.js');

describe("our decorators among Nest's", () => {
  let app, url, records;
  before(async () => {
    configure({ strict: true, logger: (record) => records.push(record) });
    app = await shop.openShop();
    url = await app.getUrl();
  });
  beforeEach(() => {
    records = [];
    registry.reset();
  });
  after(() => app.close());

  for (const place of ['above', 'below', 'between', 'combined']) {
    test(`on a route, ${place}: parameters, pipes, headers and roles survive`, async () => {
      const route = `${url}/routes/${place}/7?unit=kg`;
      for (let call = 0; call < 2; call++) {
        const { status, body, headers } = await send(route, 'ada staff');
        assert.deepEqual([status, body, headers['x-route']], [200, { id: 7, unit: 'kg' }, 'kept']);
      }
      assert.equal((await send(route, 'bob')).status, 403);
      assert.equal((await send(`${url}/routes/${place}/seven`, 'ada staff')).status, 400);
      assert.deepEqual(
        records.map(({ name, cache, principal }) => [name, cache, principal]),
        ['miss', 'hit'].map((cache) => [`RoutesController.${place}`, cache, 'ada']),
      );
    });
  }

  for (const place of ['above', 'below']) {
    test(`on a controller, ${place}: injection, inherited routes and both levels of roles survive`, async () => {
      const base = `${url}/class-${place}`;
      assert.deepEqual(await ask(`${base}/own/1`, 'ada admin'), [200, { id: 1, injected: true }]);
      assert.deepEqual(await ask(`${base}/inherited/2`, 'bob staff'), [200, { id: 2 }]);
      assert.equal((await send(`${base}/own/1`, 'bob staff')).status, 403);
      assert.equal((await send(`${base}/inherited/2`, 'ada admin')).status, 403);
      assert.deepEqual(
        records.map(({ name }) => name.split('.')[1]),
        ['own', 'inherited'],
      );
    });
  }

  test('a policy sees the body, and a write evicts', async () => {
    const route = `${url}/routes/price`;
    assert.deepEqual(await ask(route), [200, { price: 20 }]);
    assert.deepEqual(await ask(route, 'ada', { price: -1 }), [403, { code: 'FORBIDDEN' }]);
    assert.deepEqual(await ask(route, 'ada', { price: 4 }), [202, { price: 4 }]);
    assert.deepEqual(await ask(route), [200, { price: 8 }]);
    await app.get(shop.Prices).set(10);
  });

  test('lazy providers are built by the first request, once, with what they inject', async () => {
    const built = () => shop.events.filter((event) => event.startsWith('built'));
    assert.deepEqual(built(), []);
    assert.equal(isLoaded(app.get(shop.LazyBelow)), false);
    for (let call = 0; call < 2; call++) {
      assert.deepEqual(await ask(`${url}/providers/quote`, 'ada'), [200, ['10 EUR', 'EUR']]);
    }
    assert.deepEqual(built(), ['built LazyBelow', 'built LazyAbove']);
    assert.equal((await send(`${url}/providers/quote`)).status, 401);
  });

  test('a lazy provider with an injected property is built at start-up', () => {
    assert.equal(isLoaded(app.get(shop.LazyWithProperty)), true);
    assert.equal(app.get(shop.LazyWithProperty).currency, 'EUR');
  });

  test('lazy providers may inject each other through forwardRef', () => {
    assert.deepEqual([app.get(shop.Hen).egg.name(), app.get(shop.Egg).hen.name()], ['egg', 'hen']);
  });

  test('a guard on a provider covers its accessors', async () => {
    assert.deepEqual(await ask(`${url}/providers/secret`, 'ada admin'), [200, { secret: 'EUR' }]);
    assert.deepEqual(await ask(`${url}/providers/secret`, 'bob'), [403, { code: 'FORBIDDEN' }]);
  });

  test("a request-scoped provider hits only with scope: 'class', and only for the user in its field", async () => {
    for (const user of ['ada', 'bob', 'ada']) assert.deepEqual(await ask(`${url}/scoped`, user), [200, [user, user]]);
    assert.equal(registry.stats(shop.PerRequest, 'ofInstance').executions, 3);
    assert.equal(registry.stats(shop.PerRequest, 'ofClass').executions, 2);
  });
});

test('every lifecycle hook runs once, on guarded and on lazy providers, and closing builds nothing', async () => {
  shop.events.length = 0;
  await (await shop.openShop()).close();
  const hooks = [
    'onModuleInit',
    'onApplicationBootstrap',
    'onModuleDestroy',
    'beforeApplicationShutdown',
    'onApplicationShutdown',
  ];
  for (const name of ['GuardedWithHooks', 'LazyWithHooks']) {
    assert.deepEqual(
      shop.events.filter((event) => event.startsWith(name)),
      hooks.map((hook) => `${name}.${hook}`),
    );
  }
  assert.equal(shop.events.length, 2 * hooks.length);
});

test('with @nestjs/microservices installed, lazy providers are built at start-up', () => {
  const program = `const shop = require('./dist/shop.js');
    shop.openShop().then((app) => app.close()).then(() => console.log(shop.events.join()));`;
  assert.match(node(['-e', program], __dirname), /built LazyAbove/);
});
