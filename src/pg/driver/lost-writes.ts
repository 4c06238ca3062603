import { ProxyweaveError, reportError } from '../../index';
import { Changes } from './changes';
import { askerOf, type PgClient } from './pg-types';

const FIRST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 1000;
const GIVE_UP_MS = 60 * 60_000;

/**
 * What may still commit, as text that changes whenever something of it ends. That is the backends that we lost, and the
 * statements that were running when we first looked, since behind a pooler such as PgBouncer we don't know our backend.
 */
function pendingSql(backends: readonly number[], since: string | undefined): string {
  const time = since === undefined ? 'extract(epoch FROM now())' : since;
  return `
    SELECT json_build_array((${time})::text, coalesce(string_agg(concat(pid, state, extract(epoch FROM query_start)), ' ' ORDER BY pid), ''))
    FROM pg_catalog.pg_stat_activity
    WHERE datname = current_database() AND usename = session_user AND pid <> pg_backend_pid() AND backend_type = 'client backend'
      AND (pid = ANY ('{${backends.join()}}') OR state = 'active' AND extract(epoch FROM query_start) <= ${time})`;
}

/**
 * Watches the writes whose connection closed before their outcome was known. The server goes on with a statement when its
 * client has gone, so each is evicted again as the server finishes, until none can land any more.
 */
export class LostWrites {
  private changes: Changes | undefined;
  private backends = new Set<number>();
  /** The server's time at the first look after the latest loss. */
  private since: string | undefined;
  private losses = 0;
  private deadline = 0;

  /** `open` makes an untracked client. The pool's own may all be busy, or it may have ended. */
  constructor(private readonly open: () => PgClient) {}

  add(changes: Changes, backend: number | undefined): void {
    const isWatching = this.changes !== undefined;
    (this.changes ??= new Changes()).add(changes);
    // Without its backend, a statement is still found by its start.
    if (Number.isInteger(backend) && this.backends.size < 1000) this.backends.add(backend!);
    this.since = undefined;
    this.losses++;
    this.deadline = Date.now() + GIVE_UP_MS;
    if (!isWatching) void this.watch();
  }

  private async watch(): Promise<void> {
    let seen: string | undefined;
    let hasReported = false;
    for (let pause = FIRST_PAUSE_MS; ; pause = Math.min(2 * pause, LONGEST_PAUSE_MS)) {
      await new Promise((resolve) => setTimeout(resolve, pause).unref());
      const { losses } = this;
      const [since, pending] = await this.look().catch((cause: unknown) => {
        if (!hasReported)
          report(
            "the server can't be asked whether it has ended. Its entries are evicted every second meanwhile",
            cause,
          );
        hasReported = true;
        return [];
      });
      if (!pending || pending !== seen) void this.changes!.evict(', after its connection was lost');
      seen = pending;
      // This look says nothing about a write that was lost during it.
      if (losses !== this.losses) continue;
      this.since ??= since;
      if (pending === '') break;
      if (Date.now() < this.deadline) continue;
      report(
        "after an hour it still isn't known to have ended. If it commits now, its entries are stale until their ttl",
      );
      break;
    }
    this.changes = undefined;
    this.backends.clear();
  }

  private async look(): Promise<[since?: string, pending?: string]> {
    const client = this.open().on('error', () => {});
    try {
      await client.connect();
      return await new Promise((resolve, reject) =>
        askerOf(client, client.query)(pendingSql([...this.backends], this.since), (error, answer) =>
          error ? reject(error) : resolve(JSON.parse(answer!) as [string, string]),
        ),
      );
    } finally {
      client.end(() => {});
    }
  }
}

function report(problem: string, cause?: unknown): void {
  const message = `A connection to PostgreSQL was lost during a write, and ${problem}.`;
  reportError(new ProxyweaveError('WRITE_OUTCOME_UNKNOWN', message, cause ? { cause } : {}), 'trackQueries');
}
