import { registry } from 'proxyweave';
import { redisStore } from 'proxyweave/redis';
import { LIBRARIES, type Library } from '../redis/clients.cjs';
import { Link } from '../redis/link';
import { moveSlots, ownerOf, removeNode, startMove } from '../redis/slots';
import { Deployment, describeWithRedis, eventually, HOST, isFullRun } from '../support/redis';
import { serviceOn, trackErrors, untilKept } from '../support/stored-service';

jest.setTimeout(90_000);

/** iovalkey is a fork of ioredis, so only `npm run test:redis` takes both. */
const libraries: Library[] = isFullRun ? LIBRARIES : ['ioredis', 'node-redis'];
const someOf = (quick: Library) => (isFullRun ? LIBRARIES : [quick]);
const range = (length: number) => Array.from({ length }, (_, i) => i);
const oldEntries = async (redis: Deployment) =>
  (await redis.dump()).filter(({ text }) => text?.includes('"old"')).length;
const HOUR = 3_600_000;

let value: string;
const body = () => value;
beforeEach(() => (value = 'old'));

describeWithRedis('when the server behind a client changes', () => {
  const [redis, other] = [new Deployment(), new Deployment()];
  const errors = trackErrors();
  let link: Link;
  beforeAll(() => Promise.all([redis.start(), other.start()]));
  beforeEach(async () => (link = await new Link(redis.port).start()));
  afterEach(async () => {
    await Promise.all([redis.clear(), other.clear()]);
    await link.stop();
  });
  afterAll(() => Promise.all([redis.stop(), other.stop()]));

  test.each(someOf('node-redis'))('%s: a subscriber that is left on the old server is replaced', async (library) => {
    const a = serviceOn(await redis.openReady(library, {}, link.address), body);
    const b = serviceOn(await other.openReady(library), body);
    await untilKept(a, 1);
    link.target = other.port;
    link.cutClients();
    value = 'new';
    await b.save(1);
    await eventually(async () => (await a.find(1)) === 'new');
    await untilKept(a, 2);
    await b.save(2);
    await eventually(() => !registry.has(a, 'find', [2]));
    expect(await redis.nodes[0]!.pubsub('CHANNELS')).toEqual([]);
  });

  test.each(someOf('ioredis'))('%s: so is one whose connection has gone silent', async (library) => {
    const a = serviceOn(await redis.openReady(library, {}, link.address), body);
    const b = serviceOn(await redis.openReady(library), body);
    await untilKept(a, 1);
    link.silenceSubscribers();
    value = 'new';
    await b.save(1);
    await eventually(async () => (await a.find(1)) === 'new');
    await untilKept(a, 2);
  });

  // node-redis doesn't send a command again.
  test.each(['ioredis', 'iovalkey'] as const)('%s: a call whose reply is lost is counted once', async (library) => {
    const store = redisStore(await redis.openReady(library, {}, link.address), { timeout: '5s' });
    link.loseReplyTo(/:limit/);
    expect([await store.consume('key', 2, HOUR), await store.consume('key', 2, HOUR)]).toEqual([0, 0]);
    expect(await store.consume('key', 2, HOUR)).toBeGreaterThan(0);
  });

  test.each(libraries)("%s: a client whose replies are out of step gives no key another's value", async (library) => {
    const client = await redis.openReady(library, {}, link.address);
    const a = serviceOn(client, (id) => `value of ${String(id)}`, { max: 1 }, { timeout: '500ms' });
    for (const id of [1, 2, 3]) await untilKept(a, id);
    const swallowed = link.swallow(/:entry/);
    const first = a.find(1);
    await swallowed;
    expect(await Promise.all([first, a.find(2)])).toEqual(['value of 1', 'value of 2']);
    expect(errors[0]).toMatchObject({ code: 'STORE_UNAVAILABLE', message: expect.stringMatching(/another command/) });
  });

  test.each(libraries)('%s: an evicted value stays gone after a restart from a snapshot', async (library) => {
    const [a, b] = [serviceOn(await redis.openReady(library), body), serviceOn(await redis.openReady(library), body)];
    await Promise.all([untilKept(a, 1), untilKept(a, 2), untilKept(b, 2), untilKept(a, 'spared')]);
    await redis.nodes[0]!.save();
    value = 'new';
    await Promise.all([a.save(1), a.save(2)]);
    await eventually(() => !registry.has(b, 'find', [2]));
    await redis.servers[0]!.kill();
    await redis.servers[0]!.start();
    await eventually(async () => {
      expect(await b.find(1)).toBe('new');
      return (await b.find('spared')) === 'old';
    }).finally(() => (value = 'newer'));
    // Nobody reads this one, and a process that starts now has heard of no eviction.
    await eventually(async () => (await oldEntries(redis)) === 1);
    expect(await serviceOn(await redis.openReady(library), body).find(2)).toBe('newer');
  });

  describe.each([
    ['READONLY', () => redis.nodes[0]!.replicaof(HOST, other.port)],
    ['NOREPLICAS', () => redis.nodes[0]!.config('SET', 'min-replicas-to-write', 1)],
  ])('an eviction that is answered with %s', (answer, refuseWrites) => {
    const takeWrites = () =>
      Promise.all([redis.nodes[0]!.replicaof('NO', 'ONE'), redis.nodes[0]!.config('SET', 'min-replicas-to-write', 0)]);
    afterEach(takeWrites);

    test.each(libraries)('%s: still reaches the others, and holds if its process ends', async (library) => {
      const writer = redis.open(library);
      const [a, b] = [serviceOn(writer.client, body), serviceOn(await redis.openReady(library), body)];
      await Promise.all([untilKept(a, 1), untilKept(b, 1), untilKept(b, 'spared')]);
      // The other server refuses to be followed, so that a replica of it keeps its own data.
      await other.nodes[0]!.call('ACL', 'SETUSER', 'default', '-psync', '-sync');
      await refuseWrites();
      value = 'new';
      expect(await a.save(1)).toBe('saved');
      expect(errors).toContainEqual(expect.objectContaining({ message: expect.stringContaining(answer) }));
      await eventually(async () => (await b.find(1)) === 'new');
      expect(await b.find('spared')).toBe('old');
      await writer.close();
      await takeWrites();
      await eventually(async () => (await oldEntries(redis)) === 1);
      await untilKept(b, 1);
      expect(await b.find(1)).toBe('new');
    });
  });

  test.each(libraries)('%s: a busy server is named as the cause, and not the ACL', async (library) => {
    const client = await redis.openReady(library);
    const node = redis.nodes[0]!;
    const spinner = await redis.connect();
    await node.config('SET', 'lua-time-limit', 5);
    const spinning = spinner.eval('while true do end', 0).catch(() => {});
    await eventually(() => expect(node.ping()).rejects.toThrow('BUSY'));
    const a = serviceOn(client, body);
    try {
      expect(await a.find(1)).toBe('old');
    } finally {
      await node.script('KILL');
      await spinning;
    }
    expect(errors).toMatchObject([{ message: expect.stringMatching(/BUSY.*keeping the server busy/) }]);
    await untilKept(a, 1);
    await node.config('SET', 'lua-time-limit', 5000);
  });
});

describeWithRedis('when a Cluster changes', () => {
  const redis = new Deployment('cluster');
  trackErrors();
  beforeAll(() => redis.start());
  afterEach(() => redis.clear());
  afterAll(() => redis.stop());

  test.each(libraries)('%s: a slot that is being moved holds up its own keys alone', async (library) => {
    const a = serviceOn(await redis.openReady(library), body, { max: 1 }, { timeout: '1s' });
    await untilKept(a, 'moving');
    const entry = (await redis.dump()).find(({ key }) => key.endsWith(':entry'))!;
    const slot = await entry.node.cluster('KEYSLOT', entry.key);
    const others = range(10);
    for (const id of others) await a.find(id);
    const [from, to] = [await ownerOf(redis, slot), redis.nodes.find((node) => node !== entry.node)!];
    const finish = await startMove(redis, [slot], from, to);
    value = 'new';
    const evicted = a.save('moving');
    for (const id of others) expect(await a.find(id)).toBe('old');
    await evicted;
    expect(await a.find('moving')).toBe('new');
    for (const id of others) expect(await a.find(id)).toBe('old');
    await finish();
    await untilKept(a, 'moving');
    expect(await a.find('moving')).toBe('new');
    await moveSlots(redis, slot, 1, to, from);
  });

  test('two calls that time out together on a slot that is being moved are no outage', async () => {
    const store = redisStore(await redis.openReady('ioredis'), { timeout: '500ms' });
    await store.consume('moving', 10, HOUR);
    const count = (await redis.dump()).find(({ key }) => key.endsWith(':limit'))!;
    const slot = await count.node.cluster('KEYSLOT', count.key);
    const finish = await startMove(
      redis,
      [slot],
      count.node,
      redis.nodes.find((node) => node !== count.node)!,
    );
    try {
      const late = await Promise.allSettled([store.consume('moving', 10, HOUR), store.consume('moving', 10, HOUR)]);
      expect(late).toMatchObject(Array(2).fill({ reason: { message: expect.stringContaining("didn't answer") } }));
      expect(await store.consume('other', 10, HOUR)).toBe(0);
    } finally {
      await finish();
      await moveSlots(redis, slot, 1, await ownerOf(redis, slot), count.node);
    }
  });

  test.each(['ioredis', 'iovalkey'] as const)(
    '%s: auto-pipelining leaves locks and caches working',
    async (library) => {
      const client = await redis.openReady(library, { enableAutoPipelining: true });
      const store = redisStore(client, { timeout: '5s' });
      const request = { concurrency: 1, signal: new AbortController().signal, onLost() {} };
      for (let round = 0; round < 2; round++) {
        await Promise.all(range(20).map(async (key) => (await store.lock(String(key), request))()));
      }
      const a = serviceOn(client, body, { max: 1 });
      for (let round = 0; round < 2; round++) await Promise.all(range(20).map((id) => a.find(id)));
      expect(a.runs).toBe(20);
    },
  );

  test('no eviction is lost to a master that has left, and still runs', async () => {
    const fourth = await redis.addMaster();
    await moveSlots(redis, 0, 1024, redis.nodes[0]!, fourth);
    const start = async (library: Library) => serviceOn(await redis.openReady(library), body);
    const writers = await Promise.all(LIBRARIES.map(start));
    const readers: typeof writers = [];
    const subscribers = async () => Number((await fourth.pubsub('NUMSUB', 'proxyweave:evictions:0'))[1]);
    // A store picks the master to listen on at random.
    for (const library of LIBRARIES) {
      for (const before = await subscribers(); (await subscribers()) === before;) {
        readers.push(await start(library));
        await untilKept(readers.at(-1)!, 'probe');
      }
    }
    await moveSlots(redis, 0, 1024, fourth, redis.nodes[0]!);
    await removeNode(redis, fourth);
    const ids = range(52);
    const findAll = (reader: (typeof readers)[0]) => Promise.all(ids.map((id) => reader.find(id)));
    await Promise.all(readers.map(findAll));
    value = 'new';
    for (const id of ids) await writers[id % writers.length]!.save(id);
    for (const reader of readers) await eventually(async () => expect(await findAll(reader)).not.toContain('old'));
    await eventually(async () => (await subscribers()) === 0);
    for (const reader of readers) await untilKept(reader, 'probe');
    const last = readers.at(-1)!;
    const { _slots: slots } = last.client as unknown as { _slots: { rediscover(node: object): Promise<void> } };
    await eventually(async () => {
      await slots.rediscover({ options: { socket: redis.address.nodes[3] } });
      expect(last.client).toHaveProperty('masters', []);
    });
    await untilKept(last, 'another probe');
  });
});

// A failover takes many seconds.
if (isFullRun) {
  describeWithRedis('when a Sentinel replaces the primary', () => {
    const redis = new Deployment('sentinel');
    trackErrors();
    beforeAll(() => redis.start());
    afterAll(() => redis.stop());

    test('every library follows, with the evictions that were made meanwhile', async () => {
      await redis.addReplica();
      const start = async (library: Library) => serviceOn(await redis.openReady(library), body, {}, { timeout: 400 });
      const services = await Promise.all(LIBRARIES.map(start));
      const ids = range(services.length);
      for (const service of services) for (const id of [...ids, 'spared']) await untilKept(service, id);
      await eventually(async () => (await oldEntries(redis)) === 2 * (ids.length + 1));
      await redis.servers[0]!.kill();
      value = 'new';
      await Promise.all(services.map((service, id) => service.save(id)));
      // The others make no call meanwhile, which could remind them of their evictions.
      const reader = await start('ioredis');
      const expected = [...ids.map(() => 'new'), 'old'];
      const findAll = (service: typeof reader) => Promise.all([...ids, 'spared'].map((id) => service.find(id)));
      await eventually(async () => expect(await findAll(reader)).toEqual(expected), 40_000);
      for (const service of services) {
        await untilKept(service, 'probe');
        await eventually(async () => expect(await findAll(service)).toEqual(expected));
      }
    });
  });
}
