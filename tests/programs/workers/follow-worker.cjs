// One process of a shop: a stored price, a stored total that is made from it, and a page in memory on top.
const { Cluster, Redis } = require('ioredis');
const { Cached, configure, Evicts, weave } = require('proxyweave');
const { redisStore } = require('proxyweave/redis');

const [kind, host, port] = process.argv.slice(2);
const client = kind === 'cluster' ? new Cluster([{ host, port }]) : new Redis(port, host);
const errors = [];
configure({
  follow: true,
  stores: { main: redisStore(client, { timeout: '5s' }) },
  onError: (error) => errors.push(error.message),
});

let runs = 0;
const write = (product, price) => client.set(`shop:${product}`, price);

class Shop {
  async price(product) {
    runs++;
    return Number(await client.get(`shop:${product}`));
  }
  async total(product) {
    runs++;
    return 2 * (await this.price(product));
  }
  async page(product) {
    runs++;
    return `total: ${await this.total(product)}`;
  }
  byKey(product, price) {
    return write(product, price);
  }
  byMember(product, price) {
    return write(product, price);
  }
  byTag(product, price) {
    return write(product, price);
  }
}
weave(Shop, {
  price: [Cached({ store: 'main', name: 'price', ttl: '1h', tags: (product) => `price:${product}` })],
  total: [Cached({ store: 'main', name: 'total', ttl: '1h' })],
  page: [Cached()],
  byKey: [Evicts({ method: 'price', args: (product) => [product] })],
  byMember: [Evicts({ method: 'price' })],
  byTag: [Evicts({ tags: (product) => `price:${product}` })],
});
const shop = new Shop();

const commands = {
  page: (product) => shop.page(product),
  change: async (how, product, price) => (await shop[how](product, price), shop.page(product)),
  state: () => ({ runs, errors }),
};
process.on('message', async ([name, ...args]) => process.send({ result: await commands[name](...args) }));
process.on('disconnect', () => client.quit());
client.once('ready', () => process.send({}));
