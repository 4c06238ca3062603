// The caches that the page is tested on.
const { addTags, Cached, configure, Guarded, registry, runAs, weave } = require('proxyweave');

configure({ strict: true });

/** The registry keeps no class alive, and a collected one would leave the page in the middle of a test. */
const services = [];

/** A class with these methods, each with its decorators. */
function define(name, members) {
  const Service = { [name]: class {} }[name];
  for (const [key, [body]] of Object.entries(members))
    Object.defineProperty(Service.prototype, key, { value: body, writable: true, configurable: true });
  weave(Service, Object.fromEntries(Object.entries(members).map(([key, [, ...decorators]]) => [key, decorators])));
  services.push(new Service());
  return services.at(-1);
}

/** Three caches: a healthy one, one that a timestamp spoils, and one that is too small. */
function openShop() {
  const shop = define('Shop', {
    product: [(id) => addTags('pg:(database)', 'pg:products:(any row)', `pg:products:id=${id}`), Cached()],
    quote: [(id) => shop.product(id), Cached({ ttl: '1h' })],
    reviews: [() => 1, Cached({ max: 2, tags: (id) => `review:${id}` })],
    refund: [() => 1, Guarded()],
  });
  let now = 0;
  return function visit(times) {
    for (let at = 0; at < times; at++) {
      shop.quote(at % 10, { now: now++ });
      shop.reviews(at % 30);
    }
    void registry.evictTags(['pg:products', 'pg:products:id=1'], { reason: 'UPDATE wrote to the table products.' });
  };
}

/** `count` caches, three to a class, some of which have each kind of trouble. */
function openMany(count) {
  for (let at = 0; at < count / 3; at++) {
    const area = ['Accounts', 'Billing', 'Catalog', 'Delivery', 'Search'][at % 5];
    const service = define(`${area}Service${at}`, {
      find: [(id) => addTags(`pg:${area.toLowerCase()}:id=${id}`), Cached({ max: at % 17 === 3 ? 3 : 100 })],
      summary: [(id) => service.find(id), Cached({ tags: `summary${area}` })],
      settings: [() => 1, Cached({ when: () => at % 23 !== 5 })],
    });
    for (let call = 0; call < 60 + ((at * 37) % 200); call++) {
      const principal = { id: 'ann', iat: at % 29 === 7 ? call : 0 };
      runAs(principal, () => [service.summary(call % 9), service.find(call % 12), service.settings()]);
    }
  }
}

/** Puts one text everywhere that a program can put text: in a name, an argument, a field, a tag, a principal and a reason. */
function openWithText(text) {
  const service = define('Service', {
    inner: [() => addTags(`pg:${text}:${text}=${text}`), Cached({ name: text, tags: text })],
    outer: [(...args) => service.inner(...args), Cached()],
  });
  for (let at = 0; at < 30; at++) {
    runAs({ id: text, [text]: at % 2 }, () => service.outer(text, { [text]: at }));
    if (at === 20) void registry.evictTags([text], { reason: text });
  }
}

module.exports = { openMany, openShop, openWithText };
