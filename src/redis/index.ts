export type { NodeRedisClient, RedisClient } from './clients/client';
export { redisStore, type RedisStoreOptions } from './redis-store';
export { storable, type StorableOptions } from './values/storable';
