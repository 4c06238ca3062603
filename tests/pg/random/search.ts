import { Client, type ClientConfig } from 'pg';
import { makeProgram, type Read } from './program';
import { openService } from './service';
import { type Tally, Trial } from './trial';

/** The settings of the server that the programs need. Two writers that wait for each other are parted quickly. */
export const SERVER_SETTINGS = { max_prepared_transactions: 2, deadlock_timeout: '20ms', jit: 'off' };

const RESET = `
  DROP SCHEMA IF EXISTS public, tenant0, tenant1 CASCADE; CREATE SCHEMA public; GRANT ALL ON SCHEMA public TO public;
  DO $$ BEGIN CREATE ROLE member; EXCEPTION WHEN duplicate_object THEN END $$;`;

/** A second process, with a pool of its own and the same store. */
export interface OtherProcess {
  /** Has it read the new program's catalog now, and not within a minute. */
  rereadCatalog(): Promise<unknown>;
  read(seed: number, reads: Read[]): Promise<string[]>;
}

/** Runs the programs of `count` seeds from `first` on. It throws at the first wrong answer. */
export async function search(
  connection: ClientConfig,
  first: number,
  count: number,
  other?: OtherProcess,
): Promise<Tally> {
  const tally = { answers: 0, afterWrites: 0, loadedAfterWrites: 0, worstLagMs: 0 };
  const outsider = new Client({ ...connection, pipeline: true } as ClientConfig);
  const service = openService(connection, other && 'shared');
  await outsider.connect();
  try {
    // An earlier search may have failed halfway through a step.
    await outsider.query("ROLLBACK PREPARED 'x'").catch(() => {});
    for (let seed = first; seed < first + count; seed++) {
      const program = makeProgram(seed, { migrates: other === undefined });
      await service.pool.query(RESET + program.schema.sql);
      await other?.rereadCatalog();
      await new Trial(seed, program, service, outsider, tally, other?.read).run();
    }
  } finally {
    await outsider.end();
    // After a wrong answer, a connection may still be borrowed.
    void service.pool.on('error', () => {}).end();
  }
  return tally;
}
