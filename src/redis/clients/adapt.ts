import type { Redis } from 'ioredis';
import { invalidArgument } from '../../base/errors';
import { show } from '../../base/text';
import { isObject } from '../../base/values';
import type { Client } from './client';
import { IoredisAdapter } from './ioredis';
import { type NodeRedis, NodeRedisAdapter } from './node-redis';

/** Tells which library made a client, by its shape, so that none of them need be installed. */
export function adapt(client: unknown): Client {
  const has = (method: string): boolean => isObject(client) && typeof Reflect.get(client, method) === 'function';
  if (has('createBuiltinCommand') && has('duplicate')) return new IoredisAdapter(client as Redis);
  if (has('sendCommand') && has('destroy') && (has('duplicate') || has('acquire'))) {
    return new NodeRedisAdapter(client as NodeRedis);
  }
  throw invalidArgument(
    `redisStore() needs an ioredis client, or one of iovalkey or of node-redis 6 or later, not ${show(client)}. Pass it new Redis(url) or createClient({ url }). A Cluster or Sentinel client will do, and a pool won't.`,
  );
}
