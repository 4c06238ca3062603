/* eslint-disable @typescript-eslint/no-explicit-any -- each test has arguments and results of its own */
import type * as Package from 'proxyweave';
import type * as RedisPackage from 'proxyweave/redis';
import type * as Resilience from 'proxyweave/resilience';
import type { Options } from '../aspects/cached/support';
import { Deployment } from './redis';

let serial = 0;

/** A copy of the package that shares nothing with another but Redis, and so stands for one process. */
export class Member {
  readonly errors: Error[] = [];
  readonly package!: typeof Package & typeof RedisPackage;
  readonly resilience!: typeof Resilience;

  constructor() {
    jest.isolateModules(() => {
      Object.assign(this, {
        package: { ...jest.requireActual('proxyweave'), ...jest.requireActual('proxyweave/redis') },
        resilience: jest.requireActual('proxyweave/resilience'),
      });
    });
    this.package.configure({ onError: (error) => this.errors.push(error as Error) });
  }

  /** An object whose `get` caches `body` in this member's memory. */
  inMemory(body: (...args: any[]) => unknown, options: Options & { store?: string } = {}) {
    const { Cached, Evicts, registry, weave } = this.package;
    class Service {
      runs = 0;
      async get(...args: unknown[]): Promise<any> {
        this.runs++;
        return body(...args);
      }
      /** Runs `change` as a write to the entry for no arguments. */
      async write<T>(change: () => T) {
        return change();
      }
      async writeAndRefresh(change: () => unknown) {
        await change();
      }
      has(...args: unknown[]) {
        return registry.has(this as Service, 'get', args);
      }
      refresh(...args: unknown[]) {
        return registry.refresh(this as Service, 'get', args);
      }
      evict(...args: unknown[]) {
        return registry.evict(this as Service, 'get', args);
      }
      evictAll() {
        return registry.evict(this as Service, 'get');
      }
    }
    weave(Service, {
      get: [Cached(options as object)],
      write: [Evicts({ method: 'get', args: () => [] })],
      writeAndRefresh: [Evicts({ method: 'get', args: () => [], refresh: true })],
    });
    return new Service();
  }

  /** The same in Redis. Those of one name in one test are one cache. */
  stored(name: string, body: (...args: any[]) => unknown, options: Options = {}) {
    return this.inMemory(body, { store: 'main', name: `${name} ${serial}`, ttl: '1h', ...options });
  }

  as<T>(principal: Package.Principal, body: () => T) {
    return this.package.runAs(principal, body);
  }

  evictTags(...tags: string[]) {
    return this.package.registry.evictTags(...tags);
  }
}

export type Service = ReturnType<Member['inMemory']>;

/** Connects members to a Redis of their own. A test fails if it leaves an error of theirs untaken. */
export function useFleet(kind: 'single' | 'cluster', members: readonly Member[]) {
  const redis = new Deployment(kind);
  beforeAll(async () => {
    await redis.start();
    for (const { package: copy } of members) {
      copy.configure({ stores: { main: copy.redisStore(await redis.connect(), { timeout: '5s' }) } });
    }
  });
  beforeEach(() => void serial++);
  afterEach(() => expect(members.flatMap(({ errors }) => errors.splice(0))).toEqual([]));
  afterAll(() => redis.stop());
  return redis;
}

/** Gives the members settings for each test of the block. */
export function useFleetSettings(members: readonly Member[], settings: Package.Settings) {
  const defaults = { follow: undefined, strict: undefined, verify: undefined };
  beforeEach(() => members.forEach((member) => member.package.configure({ ...defaults, ...settings })));
}

/** The entries in Redis whose text has this in it. */
export async function entriesWith(redis: Deployment, text: string) {
  return (await redis.dump()).filter((row) => row.text?.includes(text));
}
