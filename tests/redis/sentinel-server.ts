import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort, HOST } from '../../demo/redis-server';

/** A Sentinel of our own, on loopback. Unlike a server, it needs a file to keep its state in. */
export class SentinelServer {
  port = 0;
  private process: ChildProcess | undefined;
  private readonly folder = mkdtempSync(join(tmpdir(), 'proxyweave-sentinel-'));
  private readonly kill = () => this.process?.kill('SIGKILL');

  async start(): Promise<this> {
    this.port = await freePort();
    const file = join(this.folder, 'sentinel.conf');
    writeFileSync(file, `bind ${HOST}\nport ${this.port}\n`);
    const child = (this.process = spawn('redis-server', [file, '--sentinel'], { cwd: this.folder }));
    process.once('exit', this.kill);
    let log = '';
    await new Promise<void>((resolve, reject) => {
      child.stdout.on('data', (text) => /Sentinel ID is/.test((log += text)) && resolve());
      child.on('error', reject).on('exit', () => reject(new Error(`The Sentinel didn't start:\n${log}`)));
    });
    return this;
  }

  async stop(): Promise<void> {
    process.off('exit', this.kill);
    if (this.kill()) await once(this.process!, 'exit');
    rmSync(this.folder, { recursive: true, force: true });
  }
}
