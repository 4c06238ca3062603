import { hasRedis, HOW_TO_INSTALL, RedisServer } from '../../demo/redis-server';
import type { Section } from '../harness/section';

/** Gives a section a `redis-server` of its own. */
export const onRedis: Pick<Section, 'whySkipped' | 'startServer'> = {
  whySkipped: () => (hasRedis() ? undefined : `redis-server isn't on the PATH. ${HOW_TO_INSTALL}`),
  startServer: () => new RedisServer().start(),
};
