import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client, ClientBase, QueryConfig } from 'pg';
import { inTransaction } from 'proxyweave';
import type { Program, Read, Sql, Step } from './program';
import { TABLES } from './schema';
import { attempt, run, type Service } from './service';

/** How long another process, or a write whose connection was lost, is given. An entry that was missed stays for good. */
const PATIENCE_MS = 5000;

/** What the programs so far have come to. */
export interface Tally {
  answers: number;
  /** The first reads after a write, and how many of those were loaded. */
  afterWrites: number;
  loadedAfterWrites: number;
  /** The longest that the other process was seen to be behind. */
  worstLagMs: number;
}

/** The same read as an ordinary query. */
const plain = ({ text, values }: Read): Read => ({ text: text.replace(/^COPY \((.*)\) TO STDOUT/, '$1'), values });

/** A failure of the caches, as against one of the test. */
export class WrongAnswer extends Error {}

/** Runs one program, and compares every answer with what a connection that isn't tracked reads. */
export class Trial {
  private readonly reads: Read[];
  private doing = 'at the start';

  constructor(
    private readonly seed: number,
    private readonly program: Program,
    private readonly service: Service,
    private readonly outsider: Client,
    private readonly tally: Tally,
    private readonly other?: (seed: number, reads: Read[]) => Promise<string[]>,
  ) {
    this.reads = program.reads;
  }

  async run(): Promise<void> {
    await this.check();
    await this.readHidden();
    for (const [at, step] of this.program.steps.entries()) {
      this.doing = `in step ${at}, ${JSON.stringify(step, (_, value) => (typeof value === 'string' ? value.slice(0, 200) : value))}`;
      await this.take(step);
      await this.check();
      await this.expectHits('a second time', this.reads);
    }
    this.doing = 'at the end';
    await this.readHidden();
    // The policy shows only the rows that some `p` names.
    for (const table of TABLES) await this.write({ text: `UPDATE ${table} SET p = NULL` });
    await this.readHidden();
  }

  private fail(problem: string): never {
    throw new WrongAnswer(`Seed ${this.seed}, ${this.doing}: ${problem}`);
  }

  private compare(who: string, read: Sql, given: string, truth: string): void {
    this.tally.answers++;
    if (given !== truth)
      this.fail(`${who} gave\n  ${given}\nfor ${JSON.stringify(read)}, and the database has\n  ${truth}`);
  }

  private truths(): Promise<string[]> {
    return Promise.all(this.reads.map((read) => run(this.outsider, plain(read))));
  }

  private readAll = (): Promise<string[]> => this.service.readAll(this.seed, this.reads);

  /** This process must be right at once, and the other one soon. */
  private async check(): Promise<void> {
    const { loads } = this.service;
    const [given, truths] = await Promise.all([this.readAll(), this.truths()]);
    this.tally.afterWrites += given.length;
    this.tally.loadedAfterWrites += this.service.loads - loads;
    this.compareAll('the cache', given, truths);
    if (this.other === undefined) return;
    const lag = await this.soon('the other process', () => this.other!(this.seed, this.reads), truths);
    this.tally.worstLagMs = Math.max(this.tally.worstLagMs, lag);
  }

  private compareAll(who: string, given: string[], truths: string[]): void {
    this.reads.forEach((read, at) => this.compare(who, read, given[at]!, truths[at]!));
  }

  /** Gives how long it went on seeing a wrong answer. */
  private async soon(who: string, read: () => Promise<string[]>, truths: string[]): Promise<number> {
    for (let lag = 0, start = Date.now(); ; await sleep(5), lag = Date.now() - start) {
      const given = await read();
      if (lag < PATIENCE_MS && given.some((answer, at) => answer !== truths[at])) continue;
      this.compareAll(who, given, truths);
      return lag;
    }
  }

  private async expectHits(when: string, reads: Read[]): Promise<void> {
    // Redis brings evictions late, also this process's own, so two processes are held to a share of hits instead.
    if (this.other !== undefined) return;
    for (const read of reads) {
      const { loads } = this.service;
      await this.service.read(this.seed, read, this.reads.indexOf(read));
      if (this.service.loads !== loads) this.fail(`${JSON.stringify(read)} missed ${when}`);
    }
  }

  private write = (sql: Sql) => this.service.borrow((client) => attempt(client, sql));

  /** Reads that nobody has made yet, so that each is loaded. */
  private fresh(): Read[] {
    const mark = ` -- ${this.tally.answers}`;
    return this.reads.slice(0, 6).map((read) => ({ ...plain(read), text: plain(read).text + mark }));
  }

  private async expectRight(who: string, reads: Read[]): Promise<void> {
    const given = await this.service.readAll(this.seed, reads);
    for (const [at, read] of reads.entries()) this.compare(who, read, given[at]!, await run(this.outsider, read));
  }

  private async take(step: Step): Promise<void> {
    const { service, seed } = this;
    switch (step.kind) {
      case 'session':
        return service.borrow(async (client) => {
          for (const [at, sql] of step.statements.entries()) {
            if (at > 0) await this.check();
            await attempt(client, sql);
          }
          await client.query('ROLLBACK');
        });
      case 'harmless':
        await service.borrow(async (client) => {
          for (const sql of step.statements) await run(client, sql);
        });
        return this.expectHits(
          'after that',
          this.reads.filter(({ text }) => !text.includes('dynamic')),
        );
      case 'crowd':
        return void (await Promise.all(step.writes.map((sql) => this.write(sql).then(this.readAll))));
      case 'overtake':
        return this.overtake(step.write);
      case 'oldSnapshot':
        return this.inOwnTransaction(`BEGIN ISOLATION LEVEL ${step.isolation}; TABLE island`, () =>
          this.write(step.write),
        );
      case 'uncommitted':
        if (!step.isDeclared) return this.inOwnTransaction('BEGIN', (client) => attempt(client, step.write));
        return this.readOwnWrites(step.write);
      case 'oldCursor':
        return service.borrow(async (connection) => {
          const declare = `DECLARE held CURSOR WITH HOLD FOR TABLE ${step.table}`;
          const fetch = { text: `FETCH ALL FROM held -- ${this.tally.answers}` };
          for (const write of [step.write, undefined]) {
            await connection.query(declare);
            if (write) await this.write(write);
            const given = await service.within({ connection }, () => service.read(seed, fetch, 0));
            await connection.query('CLOSE held');
            if (!write)
              this.compare('a cursor', fetch, given, await run(this.outsider, { text: `TABLE ${step.table}` }));
          }
        });
      case 'writingLoad':
        return this.writeInLoad(step.write, step.byLoad);
      case 'timeout':
        return this.timeOut(step.write, step.closes);
    }
  }

  private async overtake(write: Sql): Promise<void> {
    const [read] = this.fresh() as [Read];
    let [hasRead, resume] = [() => {}, () => {}];
    const reading = new Promise<void>((resolve) => (hasRead = resolve));
    const paused = new Promise<void>((resolve) => (resume = resolve));
    const around = (_: unknown, work: () => Promise<string>) => work().finally(() => (hasRead(), paused));
    const slow = this.service.within({ around }, () => this.service.read(this.seed, read, 0));
    await reading;
    await this.write(write);
    const late = this.service.read(this.seed, read, 0);
    resume();
    await slow;
    this.compare('a caller who came after the write', read, await late, await run(this.outsider, read));
  }

  /** Loads read in a transaction that is older than they are, and other callers join them. */
  private inOwnTransaction(begin: string, then: (client: ClientBase) => Promise<unknown>): Promise<void> {
    const reads = this.fresh();
    return this.service.borrow(async (connection) => {
      await connection.query(begin);
      await then(connection);
      for (const read of reads) {
        const inside = this.service.within({ connection }, () => this.service.read(this.seed, read, 0)).catch(() => {});
        // A write that failed has aborted the transaction, and a joiner would share that failure.
        if (connection.getTransactionStatus() === 'T')
          await this.expectRight('a caller outside the transaction', [read]);
        await inside;
      }
      await connection.query('ROLLBACK');
      for (const read of reads) await this.expectRight('a later caller', [read]);
    });
  }

  private readOwnWrites(write: Sql): Promise<void> {
    const { service } = this;
    return service.borrow((connection) =>
      inTransaction(async () => {
        await connection.query('BEGIN');
        if ((await attempt(connection, write)) !== undefined) {
          for (const [at, read] of this.reads.entries()) {
            const given = await service.within({ connection }, () => service.read(this.seed, read, at));
            this.compare('the cache inside inTransaction', read, given, await run(connection, read));
          }
        }
        await connection.query('ROLLBACK');
      }),
    );
  }

  private async writeInLoad(write: Sql, byLoad: boolean): Promise<void> {
    const { service } = this;
    const outside = AsyncLocalStorage.snapshot();
    const around = async (client: ClientBase, read: () => Promise<string>) => {
      await client.query('BEGIN');
      await (byLoad ? attempt(client, write) : outside(() => attempt(client, write)));
      return read().finally(() => client.query('ROLLBACK'));
    };
    for (const read of this.fresh()) {
      await service.within({ around }, () => service.read(this.seed, read, 0)).catch(() => {});
      await this.expectRight('a later caller', [read]);
    }
    // A load that commits a write must run for each of its callers.
    const insert = {
      text: `INSERT INTO island VALUES (${this.tally.answers}) RETURNING (SELECT count(*) FROM island)`,
    };
    const first = await service.read(this.seed, insert, 0);
    if (first === (await service.read(this.seed, insert, 0))) this.fail('a load that wrote was kept');
  }

  private async timeOut(write: Sql, closes: boolean): Promise<void> {
    const { outsider, service } = this;
    const client = await service.pool.connect();
    const [{ pid }] = (await client.query('SELECT pg_backend_pid() AS pid')).rows;
    await outsider.query('SELECT pg_advisory_lock(1)');
    const text = `${write.text}; SET CONSTRAINTS ALL IMMEDIATE; SELECT pg_advisory_xact_lock(1)`;
    const isActive = async (condition: string) =>
      (await outsider.query(`SELECT FROM pg_stat_activity WHERE pid = ${pid} AND ${condition}`)).rowCount === 1;
    await client.query({ text, query_timeout: 5 } as QueryConfig).catch(() => {});
    while (await isActive("state = 'active' AND wait_event IS DISTINCT FROM 'advisory'")) await sleep(2);
    if (closes) client.release(true);
    await this.readAll();
    await outsider.query('SELECT pg_advisory_unlock(1)');
    while (await isActive("state = 'active'")) await sleep(2);
    if (!closes) return void (await client.query('ROLLBACK').finally(() => client.release()));
    await this.soon('the cache, after a lost write,', this.readAll, await this.truths());
    // Until the lost write's watcher has ended, it may evict what must be a hit.
    for (let quiet = 0; quiet < 2;) {
      const { loads } = service;
      await sleep(150);
      await this.readAll();
      quiet = service.loads === loads ? quiet + 1 : 0;
    }
  }

  /** Reads that depend on the session or the clock, in ways that no argument shows. */
  private async readHidden(): Promise<void> {
    const { service, seed } = this;
    const ways = (tenant: number) => [
      { text: 'TABLE secrets', setUp: `SET LOCAL ROLE member; SET LOCAL app.tenant = ${tenant}` },
      { text: "SELECT current_setting('app.tenant')", setUp: `SET LOCAL app.tenant = ${tenant}` },
      { text: 'TABLE mine', setUp: `SET LOCAL search_path = tenant${tenant}` },
    ];
    for (const tenant of [0, 1]) {
      for (const { text, setUp } of ways(tenant)) {
        const around = async (client: ClientBase, read: () => Promise<string>) => {
          await client.query(`BEGIN; ${setUp}`);
          return read().finally(() => client.query('COMMIT'));
        };
        const truth = await around(this.outsider, () => run(this.outsider, { text }));
        const ask = (call: () => Promise<string>) => service.within({ around }, call);
        this.compare(`tenant ${tenant}`, { text }, await ask(() => service.read(seed, { text }, 0)), truth);
        this.compare(
          `tenant ${tenant}, by key`,
          { text },
          await ask(() => service.caches.perTenant(seed, { text }, tenant)),
          truth,
        );
      }
    }
    const clock = () => service.read(seed, { text: 'SELECT now()::text' }, 0);
    if ((await clock()) === (await clock())) this.fail('the clock stood still');
  }
}
