// The second process of the random programs. It only reads, through caches that share a store with the first.
import { Redis } from 'ioredis';
import { configure } from 'proxyweave';
import { redisStore } from 'proxyweave/redis';
import type { Read } from './program';
import { openService } from './service';

const { postgres, redis } = JSON.parse(process.argv[2]!);
configure({ stores: { shared: redisStore(new Redis(redis), { timeout: '10s' }) } });
const service = openService(postgres, 'shared');

process.on('disconnect', () => process.exit());
process.on('message', async (message: { seed: number; reads: Read[] } | 'rereadCatalog') => {
  // Any migration of its own makes a process read the catalog again.
  if (message === 'rereadCatalog')
    process.send!(await service.pool.query('DROP TABLE IF EXISTS nothing').then(() => []));
  else process.send!(await service.readAll(message.seed, message.reads));
});
