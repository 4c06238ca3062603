import { type ChildProcess, fork } from 'node:child_process';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Deployment } from '../support/redis';
import { type Address, LIBRARIES } from './clients.cjs';

const ROWS = 240;
/** These are written again and again, to race their loads. Each other row is written once, so that no later eviction hides a lost one. */
const HOT_ROWS = 4;
const WRITE_EVERY = 50;

interface Report {
  served: [key: string, began: number][];
  written: [id: number, version: number, ended: number][];
  failures: string[];
  errors: string[];
  calls: number;
  loads: number;
  /** What each cache answers for each row in the end. */
  last: number[][];
}

/** Three processes, one for each library, that read and write the same rows. */
export class Fleet {
  private readonly workers: ChildProcess[];
  private readonly waiting = new Map<number, (result: unknown) => void>();
  private readonly crash: Promise<never>;
  private tickets = 0;
  private nextRow = HOT_ROWS;
  private isWriting = false;
  private writing: Promise<unknown> | undefined;

  constructor(
    address: Address,
    private readonly database: Deployment,
  ) {
    this.workers = LIBRARIES.map((library) => {
      const settings = { library, address, database: database.address.nodes[0], rows: ROWS };
      const worker = fork(join(__dirname, 'fault-worker.cjs'), [JSON.stringify(settings)]);
      return worker.on('message', ([ticket, result]: [number, unknown]) => this.waiting.get(ticket)!(result));
    });
    this.crash = new Promise((_, reject) => {
      for (const [at, worker] of this.workers.entries()) {
        worker.on('exit', (code) => reject(new Error(`The process with ${LIBRARIES[at]} ended with ${code}.`)));
      }
    });
    this.crash.catch(() => {});
  }

  /** Fills the caches, and starts the reads and the writes. */
  async start(): Promise<void> {
    await this.askAll('warm');
    await this.askAll('start');
    this.isWriting = true;
    this.writing = this.keepWriting();
    this.writing.catch(() => {});
  }

  /** Writes a row that hasn't been written yet. */
  write(method: string, worker = 0, id = this.nextRow++): Promise<unknown> {
    for (const each of this.workers) each.send([null, 'watch', id]);
    return this.ask(this.workers[worker]!, 'write', method, id);
  }

  /** Makes an outage, and gives the time from its start until every client reaches Redis again. */
  async outage(fault: () => Promise<unknown>): Promise<number> {
    const start = performance.now();
    await fault();
    await this.askAll('reach');
    return Math.round(performance.now() - start);
  }

  /** Ends the writes, reads on for a while, waits until every process caches again, and checks each answer. */
  async finish(readOnMs: number) {
    this.isWriting = false;
    await this.writing;
    await sleep(readOnMs);
    await this.askAll('stop');
    await this.askAll('warm');
    const reports = await this.askAll<Report>('report');
    const versions = await this.database.nodes[0]!.mget(Array.from({ length: ROWS }, (_, id) => `row:${id}`));
    const written = reports.flatMap((report) => report.written);
    /** How long after a later version's write had returned a call could begin and still get this one. */
    function staleFor([key, began]: Report['served'][number]) {
      const [id, version] = key.split(' ').map(Number);
      if (!(version! <= Number(versions[id!]))) throw new Error(`Row ${id} never had the version ${version}.`);
      return (
        began - Math.min(...written.filter((write) => write[0] === id && write[1] > version!).map(([, , at]) => at))
      );
    }
    const sum = (name: 'calls' | 'loads') => reports.reduce((total, report) => total + report[name], 0);
    return {
      staleMs: reports.map(({ served }) => Math.round(Math.max(0, ...served.map(staleFor)))),
      stillStale: reports.flatMap(({ last }) =>
        last.flatMap((all) => [...all.keys()].filter((id) => all[id] !== Number(versions[id]))),
      ),
      failures: reports.flatMap(({ failures }) => failures),
      errors: [...new Set(reports.flatMap(({ errors }) => errors))],
      writes: written.length,
      calls: sum('calls'),
      loads: sum('loads'),
    };
  }

  kill(): void {
    this.isWriting = false;
    for (const worker of this.workers) worker.kill('SIGKILL');
  }

  private async keepWriting(): Promise<unknown> {
    const writes = [];
    for (let turn = 0; this.isWriting; turn++) {
      const method = turn % 4 < 2 ? 'writeByKey' : 'writeByTag';
      const isHot = turn % 2 === 0 || this.nextRow >= ROWS - 1;
      writes.push(
        this.write(method, turn % 3, isHot ? Math.floor(Math.random() * HOT_ROWS) : undefined).catch(() => {}),
      );
      await sleep(WRITE_EVERY);
    }
    return Promise.all(writes);
  }

  private ask<T>(worker: ChildProcess, ...command: unknown[]): Promise<T> {
    const ticket = this.tickets++;
    worker.send([ticket, ...command]);
    return Promise.race([this.crash, new Promise<T>((resolve) => this.waiting.set(ticket, resolve as never))]);
  }

  private askAll<T>(...command: unknown[]): Promise<T[]> {
    return Promise.all(this.workers.map((worker) => this.ask<T>(worker, ...command)));
  }
}
