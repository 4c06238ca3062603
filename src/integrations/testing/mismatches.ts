import timers from 'node:timers';
import { ProxyweaveError } from '../../base/errors';
import { verification } from '../../context/verification';

/** How long the end of a test waits for the runs of `verify` that it started. */
const PATIENCE_MS = 500;

/** Collects the mismatches of `configure({ verify })` in one test file, and fails the test that each belongs to. */
export class Mismatches {
  private heard: string[] = [];
  /** The runs that began before the present test, each with the place where it did. */
  private readonly earlier = new Map<Promise<void>, string>();
  private testsRunning = 0;
  private testsOverlap = false;
  // Taken now and from the module, since a test may fake the globals, and under Vitest the module's fields too.
  private readonly realTimers = { set: timers.setTimeout, clear: timers.clearTimeout };

  private readonly hear = ({ message }: ProxyweaveError): void => {
    this.heard.push(this.testsRunning > 0 ? message : `${message} (This was found while no test was running.)`);
  };

  constructor() {
    verification.listeners.add(this.hear);
  }

  /** True while any test is running. */
  get isInTest(): boolean {
    return this.testsRunning > 0;
  }

  /** Call it before each test. */
  startTest(): void {
    if (this.testsRunning++ > 0) this.testsOverlap = true;
    else this.setAside('code outside the tests');
  }

  /** Call it after each test. It throws or rejects if there was a mismatch, and waits only if it has to. */
  endTest(name: string | undefined): Promise<void> | undefined {
    const own = [...verification.running].filter((run) => !this.earlier.has(run));
    const finish = (): undefined => {
      const overlapped = this.testsOverlap;
      // A runner may skip our hook before a test, when an earlier hook has failed.
      this.testsRunning = Math.max(0, this.testsRunning - 1);
      if (this.testsRunning === 0) {
        this.testsOverlap = false;
        this.setAside(overlapped ? 'a concurrent test' : `the test "${name}"`);
      }
      this.judge(overlapped);
    };
    return own.length === 0 && this.heard.length === 0 ? finish() : this.waitFor(own).then(finish);
  }

  /** Call it after the last test, for the runs that outlived theirs. */
  async endFile(): Promise<void> {
    this.setAside('code outside the tests');
    if (verification.running.size > 0) await this.waitFor([...verification.running]);
    verification.listeners.delete(this.hear);
    this.judge(false);
  }

  private setAside(origin: string): void {
    for (const run of verification.running) if (!this.earlier.has(run)) this.earlier.set(run, origin);
  }

  private async waitFor(runs: readonly Promise<void>[]): Promise<void> {
    const { set, clear } = this.realTimers;
    await new Promise<unknown>((resolve) => {
      const timer = set(resolve, PATIENCE_MS);
      void Promise.all(runs).then(() => resolve(clear(timer)));
    });
    // A run leaves `running` a moment after it has reported.
    await new Promise((resolve) => set(resolve, 0));
  }

  private judge(overlapped: boolean): void {
    // A mismatch doesn't say which run found it, but that run has ended.
    const ended = [...this.earlier].filter(([run]) => !verification.running.has(run));
    for (const [run] of ended) this.earlier.delete(run);
    const lines = [...new Set(this.heard)];
    this.heard = [];
    if (lines.length === 0) return;
    const origins = [...new Set(ended.map(([, origin]) => origin))].join(' or ');
    if (origins !== '') lines.push(`The cause may be earlier: a check that began in ${origins} has only now ended.`);
    if (overlapped) lines.push('The cause may be another test, since several ran at once.');
    throw new ProxyweaveError('CACHE_MISMATCH', `CACHE_MISMATCH: ${lines.join('\n')}`);
  }
}
