import { randomUUID } from 'node:crypto';
import { type Duration, toMilliseconds } from '../base/duration';
import { invalidArgument } from '../base/errors';
import { ignore } from '../base/promises';
import { aSerializer, findOptionFault, optional, type OptionRules } from '../base/rules';
import { mode } from '../runtime/mode';
import { holdingCallbacks } from '../runtime/callbacks';
import { dropTags, sourcesIn } from '../tracking/groups';
import { nextEviction, userTags } from '../tracking/sources';
import type { Serializer, Store } from '../runtime/store';
import { adapt } from './clients/adapt';
import type { NodeRedisClient, RedisClient } from './clients/client';
import { asLifetime } from './clock';
import { Connection } from './connection';
import { Evictions } from './evictions';
import { consume } from './limit';
import { lock } from './lock';
import { commonDigest, Names } from './names';
import { Pruner } from './pruner';
import { Subscription } from './subscription';
import { Visit } from './visit';

/** The options of `redisStore`. */
export interface RedisStoreOptions {
  /** Starts the name of every key and channel. Default: `'proxyweave:'`. */
  prefix?: string | undefined;
  /** The longest that a call waits on Redis. Default: 100 ms. */
  timeout?: Duration | undefined;
  /** How long a dead process keeps a load or a lock from the others. Default: 5 s. */
  lease?: Duration | undefined;
  /** How long a value that is loaded while Redis is down is kept in memory. Default: 0. */
  outageTtl?: Duration | undefined;
  /** How results become text, for every cache that has no `serializer` of its own. */
  serializer?: Serializer | undefined;
}

const aSpan = /* @__PURE__ */ optional("a finite duration above 0, such as '250ms'", (value) => {
  const ms = toMilliseconds(value);
  return ms > 0 && ms < Infinity;
});

const RULES: OptionRules<RedisStoreOptions> = {
  // Braces would decide the Cluster slot of every key.
  prefix: /* @__PURE__ */ optional(
    'a string without braces',
    (value) => typeof value === 'string' && !/[{}]/.test(value),
  ),
  timeout: aSpan,
  lease: aSpan,
  outageTtl: /* @__PURE__ */ optional("a finite duration, such as '1s'", (value) => {
    const ms = toMilliseconds(value);
    return ms >= 0 && ms < Infinity;
  }),
  serializer: aSerializer,
};

/** For a store that has just begun to hear. Its own loads have waited for that, but those in memory can't. */
function dropUnheardTags(): void {
  if (userTags.sources.size === 0) return;
  nextEviction('a new connection to the store');
  holdingCallbacks(dropTags);
}

/**
 * Makes a store for caches, limits and locks on the application's own client of ioredis, iovalkey or node-redis,
 * which stays the application's to close.
 *
 * @example
 * ```ts
 * configure({ stores: { main: redisStore(new Redis()) } });
 * ```
 */
export function redisStore(client: RedisClient | NodeRedisClient, options: RedisStoreOptions = {}): Store {
  const adapted = adapt(client);
  const fault = findOptionFault(options, RULES);
  if (fault !== undefined) throw invalidArgument(`redisStore(): ${fault}`);
  const { prefix = 'proxyweave:', timeout = 100, lease = 5000, outageTtl = 0, serializer } = options;
  const names = new Names(prefix);
  const connection = new Connection(adapted, names, toMilliseconds(timeout), asLifetime(toMilliseconds(lease)));
  const id = randomUUID();
  const evictions = new Evictions(connection, id);
  const subscription = new Subscription(connection, id, {
    onMessage: (message) => evictions.hear(message),
    onStart: dropUnheardTags,
    onRegained: () => void evictions.checkEvicted().catch(ignore),
  });
  const parts = { connection, subscription, evictions, pruner: new Pruner(connection) };

  let isConfigured = false;

  /** Listens before the first tagged value is loaded, which would otherwise be dropped. It wakes no lazy client. */
  function listenEarly(): void {
    if (isConfigured && mode.follow && adapted.state === 'ready') sourcesIn(store);
  }
  adapted.onChange(listenEarly);

  const store: Store = {
    visit: (address) => new Visit(parts, address, address.serializer ?? serializer),
    evict: (groups) => evictions.evict(groups),
    sourceOf: commonDigest,
    subscribe: (listener) => subscription.add(listener),
    keepsGuards: true,
    outageMs: toMilliseconds(outageTtl),
    backlog: () => subscription.backlog(),
    onConfigure() {
      isConfigured = true;
      listenEarly();
    },
    consume: (key, limit, windowMs) => consume(connection, key, limit, windowMs),
    lock: (key, request) => lock(connection, key, request),
  };
  return store;
}
