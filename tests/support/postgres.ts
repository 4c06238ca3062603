import { type ChildProcess, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { freePort, HOST } from '../../demo/redis-server';

const DEBIAN = '/usr/lib/postgresql';

/** The folder that has `initdb` and `postgres`: on the PATH, or else Debian's newest, which isn't. */
function findPrograms(): string | undefined {
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => Number(b) - Number(a)) : [];
  const folders = [...(process.env.PATH ?? '').split(delimiter), ...versions.map((each) => join(DEBIAN, each, 'bin'))];
  return folders.find((folder) => ['initdb', 'postgres'].every((name) => existsSync(join(folder, name))));
}

/** Whom the server runs as, since it refuses to run as root. */
function owner(): { uid?: number; gid?: number } {
  if (process.getuid?.() !== 0) return {};
  const idsOf = (user: string) => {
    const id = (flag: string) => Number(execFileSync('id', [flag, user], { encoding: 'utf8', stdio: 'pipe' }));
    return { uid: id('-u'), gid: id('-g') };
  };
  try {
    return idsOf('postgres');
  } catch {
    return idsOf('nobody');
  }
}

/** `describe` where PostgreSQL is installed. Elsewhere it skips and says so, or fails if PROXYWEAVE_REQUIRE_POSTGRES is set. */
export function describeWithPostgres(name: string, suite: () => void): void {
  if (findPrograms() !== undefined) return void describe(name, suite);
  const fix = 'Install it with `apt-get install postgresql` or `brew install postgresql`.';
  const message = `Skipped "${name}": PostgreSQL is neither on the PATH nor in ${DEBIAN}. ${fix}`;
  if (process.env.PROXYWEAVE_REQUIRE_POSTGRES) throw new Error(message);
  process.stderr.write(`${message}\n`);
  describe.skip(name, suite);
}

/** A PostgreSQL of our own, on loopback, with its files in a temporary folder. */
export class PostgresServer {
  /** What `pg` and knex connect with. */
  readonly connection = { host: HOST, port: 0, user: 'test', database: 'postgres' };
  private process: ChildProcess | undefined;
  private folder: string | undefined;
  // SIGKILL would leave its workers and its shared memory behind.
  private readonly quit = (): boolean | undefined => this.process?.kill('SIGQUIT');

  async start(): Promise<void> {
    const programs = findPrograms()!;
    const folder = (this.folder = mkdtempSync(join(tmpdir(), 'proxyweave-postgres-')));
    const { uid, gid } = owner();
    if (uid !== undefined) chownSync(folder, uid, gid!);
    const options = { uid, gid, cwd: folder, env: { ...process.env, LC_ALL: 'C' } };
    const setUp = ['-D', folder, '-U', this.connection.user, '--auth=trust', '--encoding=UTF8', '--no-sync'];
    execFileSync(join(programs, 'initdb'), setUp, { ...options, stdio: 'pipe' });

    this.connection.port = await freePort();
    const flags = ['-D', folder, '-h', HOST, '-p', String(this.connection.port), '-k', '', '-F'];
    const child = spawn(join(programs, 'postgres'), flags, { ...options, stdio: ['ignore', 'ignore', 'pipe'] });
    this.process = child;
    process.once('exit', this.quit);
    let log = '';
    await new Promise<void>((resolve, reject) => {
      child.stderr.on('data', (text) => /ready to accept connections/.test((log += text)) && resolve());
      child.on('error', reject).on('exit', () => reject(new Error(`PostgreSQL didn't start:\n${log}`)));
    });
  }

  /** Ends the server and removes its files. */
  async stop(): Promise<void> {
    process.off('exit', this.quit);
    if (this.quit()) await once(this.process!, 'exit');
    if (this.folder !== undefined) rmSync(this.folder, { recursive: true, force: true });
  }
}
