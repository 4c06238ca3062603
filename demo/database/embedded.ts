import { PGlite } from '@electric-sql/pglite';
import { PGLiteSocketServer } from '@electric-sql/pglite-socket';
import type { PoolConfig } from 'pg';
import { freePort, HOST } from '../redis-server';

/** Starts a PostgreSQL in this process, compiled to WebAssembly, which `pg` reaches on loopback like any other. */
export async function startEmbedded(): Promise<{ connection: PoolConfig; stop(): Promise<void> }> {
  const db = await PGlite.create();
  const port = await freePort();
  const server = new PGLiteSocketServer({ db, host: HOST, port });
  await server.start();
  // It has one session.
  const connection = { host: HOST, port, user: 'postgres', database: 'postgres', max: 1 };
  return { connection, stop: () => server.stop().then(() => db.close()) };
}
