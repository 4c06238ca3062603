import { hasPostgres, NO_POSTGRES, PostgresServer } from '../../demo/postgres-server';

export { PostgresServer };

/** `describe` where PostgreSQL is installed. Elsewhere it skips and says so, or fails if PROXYWEAVE_REQUIRE_POSTGRES is set. */
export function describeWithPostgres(name: string, suite: () => void): void {
  if (hasPostgres()) return void describe(name, suite);
  const message = `Skipped "${name}": ${NO_POSTGRES}`;
  if (process.env.PROXYWEAVE_REQUIRE_POSTGRES) throw new Error(message);
  process.stderr.write(`${message}\n`);
  describe.skip(name, suite);
}
