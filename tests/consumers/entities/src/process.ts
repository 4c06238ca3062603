// One process of a service: it caches an ORM's row in Redis, does one job with it, and sends back what it saw.
import 'reflect-metadata';
import { Redis } from 'ioredis';
import { Cached, configure, type ProxyweaveError } from 'proxyweave';
import { redisStore, storable } from 'proxyweave/redis';

interface Connection {
  host: string;
  port: number;
  user: string;
  database: string;
}

/** Connects an ORM, and gives its classes to `register`. */
export type Open<Row> = (
  connection: Connection,
  register: typeof storable,
) => Promise<{
  seed(): Promise<void>;
  load(): Promise<Row>;
  /** What callers can see of a row. */
  describe(row: Row): unknown;
  /** Writes through the row, and gives what the database then has. */
  change(row: Row): Promise<unknown>;
}>;

interface Job {
  orm: string;
  postgres: Connection;
  redis: number;
  does: 'seed' | 'change' | 'use no storable' | 'use JSON';
}

async function run({ orm: name, postgres, redis, does }: Job): Promise<object> {
  const errors: object[] = [];
  configure({
    stores: { main: redisStore(new Redis(redis, '127.0.0.1'), { timeout: '5s' }) },
    onError: (error) => errors.push({ code: (error as ProxyweaveError).code, message: (error as Error).message }),
  });
  const isMisuse = does.startsWith('use');
  const { open } = (await import(`./${name}.js`)) as { open: Open<unknown> };
  const orm = await open(postgres, isMisuse ? () => {} : storable);
  let loads = 0;

  class Rows {
    @Cached({
      store: 'main',
      name: isMisuse ? name + does : name,
      ttl: '1h',
      serializer: does === 'use JSON' ? JSON : undefined,
    })
    async find(_key: number): Promise<unknown> {
      loads++;
      return orm.load();
    }
  }

  if (does === 'seed') await orm.seed();
  const rows = new Rows();
  const row = await rows.find(1);
  if (isMisuse) for (const key of [2, 3]) await rows.find(key);
  const seen = await orm.describe(row);
  return { loads, errors, seen, changed: does === 'change' ? await orm.change(row) : undefined };
}

process.once('message', (job: Job) => void run(job).then((outcome) => process.send!(outcome, () => process.exit())));
