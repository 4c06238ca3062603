import { Cached, type CachedOptions, configure, Evicts, registry, weave } from 'proxyweave';
import { redisStore, type RedisStoreOptions } from 'proxyweave/redis';
import { type Deployment, eventually } from './redis';

let serial = 0;

/** A service with its own class, client and store, as one process of many would have. */
export async function startService(
  redis: Deployment,
  body: (...args: unknown[]) => unknown,
  options: CachedOptions<unknown, unknown[], unknown> = {},
  storeOptions: RedisStoreOptions = { timeout: '5s' },
) {
  return serviceOn(await redis.connect(), body, options, storeOptions);
}

/** The same on a client that the test has made. */
export function serviceOn<Client extends Parameters<typeof redisStore>[0]>(
  client: Client,
  body: (...args: unknown[]) => unknown,
  options: CachedOptions<unknown, unknown[], unknown> = {},
  storeOptions: RedisStoreOptions = { timeout: '5s' },
) {
  const store = `store${serial++}`;
  configure({ stores: { [store]: redisStore(client, storeOptions) } });
  class Service {
    runs = 0;
    async find(...args: unknown[]) {
      this.runs++;
      return body(...args);
    }
    async save(_id: unknown) {
      return 'saved';
    }
  }
  weave(Service, {
    find: [Cached({ store, name: 'things', ttl: '1h', tags: (id) => [`tag:${String(id)}`], ...options })],
    save: [Evicts({ method: 'find', args: (id) => [id] })],
  });
  return Object.assign(new Service(), { client, Service, store });
}

/** Waits until a service keeps a value in memory, which it does only while it hears evictions. */
export function untilKept(service: ReturnType<typeof serviceOn>, id: unknown) {
  return eventually(async () => {
    await service.find(id);
    return registry.has(service, 'find', [id]);
  }, 20_000);
}

/** A promise that the test settles. */
export function gate<T = unknown>() {
  let open!: (value: T) => void;
  return { promise: new Promise<T>((resolve) => (open = resolve)), open };
}

/** Collects what `onError` hears in each test, and removes the test's stores after it. */
export function trackErrors() {
  const errors: Error[] = [];
  beforeEach(() => {
    errors.length = 0;
    configure({ onError: (error) => errors.push(error as Error) });
  });
  afterEach(() => configure({ stores: undefined }));
  return errors;
}
