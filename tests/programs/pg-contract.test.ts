import { knex } from 'knex';
import type { Pool } from 'pg';
import { CONTRACT, schemaOf } from '../pg/contract';
import { knexDriver, pgDriver } from '../pg/drivers';
import { usePostgres } from '../pg/support';
import { describeWithPostgres } from '../support/postgres';

// `npm run test:orms` runs the same cases through six ORMs as well.
describeWithPostgres('the contract of a tracked driver', () => {
  const db = usePostgres();

  describe.each([
    ['pg', pgDriver],
    ['knex', (pool: Pool) => knexDriver(knex({ client: 'pg', connectionPool: pool }), pool)],
  ])('through %s', (_, open) => {
    test.each(CONTRACT)('$name', async ({ followsRows, run }) => {
      const { pool } = await db.with(schemaOf(followsRows), { max: 2 });
      await run(open(pool));
      expect(db.errors).toEqual([]);
    });
  });
});
