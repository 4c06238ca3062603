export type { NodeRedisClient, RedisClient } from './clients/client';
export { redisStore, type RedisStoreOptions } from './redis-store';
