import type { Cluster, Redis } from 'ioredis';
import { type Duration, toMilliseconds } from '../base/duration';
import { invalidArgument } from '../base/errors';
import { aSerializer, findOptionFault, optional, type OptionRules } from '../base/rules';
import type { Serializer, Store } from '../runtime/store';
import { show } from '../base/text';
import { asLifetime } from './clock';
import { Evictions } from './evictions';
import { Link } from './link';
import { lock } from './lock';
import { digest, Names } from './names';
import { CONSUME } from './scripts';
import { Subscription } from './subscription';
import { Visit } from './visit';

/** An ioredis `Redis` or `Cluster`, of whichever version the application has. */
export interface RedisClient {
  readonly status: string;
  readonly isCluster: boolean;
  evalsha(...args: never[]): unknown;
}

/** The options of `redisStore`. */
export interface RedisStoreOptions {
  /** Starts the name of every key and channel. Default: `'proxyweave:'`. */
  prefix?: string | undefined;
  /** The longest that a call waits on Redis. Default: 100 ms. */
  timeout?: Duration | undefined;
  /** How long a dead process keeps a load or a lock from the others. Default: 5 s. */
  lease?: Duration | undefined;
  /** How results become text, for every cache that has no `serializer` of its own. */
  serializer?: Serializer | undefined;
}

const aSpan = optional("a finite duration above 0, such as '250ms'", (value) => {
  const ms = toMilliseconds(value);
  return ms > 0 && ms < Infinity;
});

const RULES: OptionRules<RedisStoreOptions> = {
  // Braces would decide the Cluster slot of every key.
  prefix: optional('a string without braces', (value) => typeof value === 'string' && !/[{}]/.test(value)),
  timeout: aSpan,
  lease: aSpan,
  serializer: aSerializer,
};

/**
 * Makes a store for caches, limits and locks on the application's own ioredis client, which stays the application's
 * to close.
 *
 * @example
 * ```ts
 * configure({ stores: { main: redisStore(new Redis()) } });
 * ```
 */
export function redisStore(client: RedisClient, options: RedisStoreOptions = {}): Store {
  if (typeof client?.evalsha !== 'function' || typeof client.status !== 'string') {
    throw invalidArgument(
      `redisStore() needs an ioredis client or cluster, not ${show(client)}. Pass it new Redis(url).`,
    );
  }
  const fault = findOptionFault(options, RULES);
  if (fault !== undefined) throw invalidArgument(`redisStore(): ${fault}`);
  const { prefix = 'proxyweave:', timeout = 100, lease = 5000, serializer } = options;
  const names = new Names(prefix);
  const link = new Link(client as Redis | Cluster, names, toMilliseconds(timeout), asLifetime(toMilliseconds(lease)));
  const subscription = new Subscription(link);
  const evictions = new Evictions(link, subscription);

  return {
    visit: (address) => new Visit(link, subscription, evictions, address, address.serializer ?? serializer),
    evict: (groups) => evictions.evict(groups),
    sourceOf: digest,
    subscribe: (listener) => subscription.add(listener),
    consume: (key, limit, windowMs) =>
      link
        .guard(() => link.run(CONSUME, [names.limit(key)], [Math.min(limit, 1e15), asLifetime(windowMs)]))
        .then(Number),
    lock: (key, request) => lock(link, key, request),
  };
}
