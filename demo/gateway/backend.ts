import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { Exposed, serve } from 'proxyweave/remote';

/** What each backend process serves. */
export class Records {
  readonly #labels = new Map<string, string>();
  #edition = 0;
  #delayMs = 0;

  constructor(private readonly kind: string) {}

  @Exposed
  find(id: string): { kind: string; id: string; label: string; pid: number } {
    return { kind: this.kind, id, label: this.#labels.get(id) ?? 'new', pid: process.pid };
  }

  @Exposed
  relabel(id: string, label: string): void {
    this.#labels.set(id, label);
  }

  /** Each answer is a later edition than the last. */
  @Exposed
  async news(): Promise<{ edition: number }> {
    await sleep(this.#delayMs);
    return { edition: ++this.#edition };
  }

  @Exposed
  slowDown(delayMs: number): void {
    this.#delayMs = delayMs;
  }
}

/** A running backend process. */
export interface Backend {
  readonly port: number;
  kill(): Promise<void>;
}

async function kill(child: ChildProcess): Promise<void> {
  if (child.kill('SIGKILL')) await once(child, 'exit');
}

/** Starts this file as a process of its own, on the given loopback port or a free one. */
export function startBackend(kind: string, port = 0): Promise<Backend> {
  return new Promise((resolve, reject) => {
    const child = fork(__filename, [kind, String(port)]);
    child.once('message', (port: number) => resolve({ port, kill: () => kill(child) }));
    child.once('error', reject).once('exit', () => reject(new Error(`The ${kind} backend didn't start.`)));
  });
}

if (require.main === module) {
  const [kind, port] = process.argv.slice(2);
  const server = createServer(serve(new Records(kind!)));
  server.listen(Number(port), '127.0.0.1', () => process.send!((server.address() as AddressInfo).port));
  // However the demo ends, no backend is left behind.
  process.on('disconnect', () => process.exit());
}
