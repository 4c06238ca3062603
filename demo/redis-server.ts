import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const HOST = '127.0.0.1';
export const HOW_TO_INSTALL = 'Install it with `apt-get install redis-server` or `brew install redis`.';

/** Whether `redis-server` is on the PATH. */
export function hasRedis(): boolean {
  return spawnSync('redis-server', ['--version']).status === 0;
}

/** A loopback port that was free a moment ago. */
export async function freePort(): Promise<number> {
  const server = createServer().listen(0, HOST);
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** A `redis-server` process of our own, on loopback, with its files in a temporary folder. */
export class RedisServer {
  port = 0;
  private process: ChildProcess | undefined;
  private readonly folder = mkdtempSync(join(tmpdir(), 'proxyweave-redis-'));
  private readonly killOnExit = (): void => void this.process?.kill('SIGKILL');

  constructor(private readonly flags: readonly string[] = []) {}

  /** Starts the server; after `kill`, on the same port and with whatever it had saved. */
  async start(): Promise<this> {
    this.port ||= await freePort();
    const flags = ['--bind', HOST, '--port', String(this.port), '--dir', this.folder, '--save', '', ...this.flags];
    const child = (this.process = spawn('redis-server', flags, { stdio: ['ignore', 'pipe', 'inherit'] }));
    process.once('exit', this.killOnExit);
    let log = '';
    await new Promise<void>((resolve, reject) => {
      child.stdout.on('data', (text) => /Ready to accept connections/i.test((log += text)) && resolve());
      child.on('error', reject).on('exit', () => reject(new Error(`redis-server didn't start:\n${log}`)));
    });
    return this;
  }

  /** Freezes the process: it still accepts connections, but answers nothing. */
  pause(): void {
    this.process?.kill('SIGSTOP');
  }

  resume(): void {
    this.process?.kill('SIGCONT');
  }

  async kill(): Promise<void> {
    const child = this.process;
    this.process = undefined;
    process.off('exit', this.killOnExit);
    if (child?.kill('SIGKILL')) await once(child, 'exit');
  }

  /** Kills the server and removes its files. */
  async stop(): Promise<void> {
    await this.kill();
    rmSync(this.folder, { recursive: true, force: true });
  }
}
