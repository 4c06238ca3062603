import { type ChildProcess, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { freePort, HOST } from './redis-server';

const DEBIAN = '/usr/lib/postgresql';

export const NO_POSTGRES = `PostgreSQL is neither on the PATH nor in ${DEBIAN}. Install it with \`apt-get install postgresql\` or \`brew install postgresql\`.`;

/** The folder that has `initdb` and `postgres`: on the PATH, or else Debian's newest, which isn't. */
function findPrograms(): string | undefined {
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => Number(b) - Number(a)) : [];
  const folders = [...(process.env.PATH ?? '').split(delimiter), ...versions.map((each) => join(DEBIAN, each, 'bin'))];
  const found = folders.find((folder) => ['initdb', 'postgres'].every((name) => existsSync(join(folder, name))));
  // The PATH may have links to these two alone.
  return found && dirname(realpathSync(join(found, 'initdb')));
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

/** True if this machine has a server to start. */
export const hasPostgres = (): boolean => findPrograms() !== undefined;

/** A PostgreSQL of our own, on loopback, with its files in a temporary folder. */
export class PostgresServer {
  /** What `pg` and knex connect with. */
  readonly connection = { host: HOST, port: 0, user: 'test', database: 'postgres' };
  private process: ChildProcess | undefined;
  private folder: string | undefined;
  // SIGKILL would leave its workers and its shared memory behind.
  private readonly quit = (): boolean | undefined => this.process?.kill('SIGQUIT');

  /** The server is started with these `settings`. */
  constructor(private readonly settings: Readonly<Record<string, string | number>> = {}) {}

  /** Starts with a new database, or as a standby of another server. */
  async start(primary?: PostgresServer): Promise<void> {
    const folder = (this.folder = mkdtempSync(join(tmpdir(), 'proxyweave-postgres-')));
    const { uid, gid } = owner();
    if (uid !== undefined) chownSync(folder, uid, gid!);
    const common = ['-D', folder, '-U', this.connection.user, '--no-sync'];
    const [program, ...args] = primary
      ? ['pg_basebackup', '-h', HOST, '-p', String(primary.connection.port), '-R', '--checkpoint=fast']
      : ['initdb', '--auth=trust', '--encoding=UTF8'];
    execFileSync(join(findPrograms()!, program!), [...common, ...args], { ...this.options, stdio: 'pipe' });
    this.connection.port = await freePort();
    await this.resume();
  }

  private get options() {
    return { ...owner(), cwd: this.folder, env: { ...process.env, LC_ALL: 'C' } };
  }

  /** Starts the server on the files and the port that it had. */
  async resume(): Promise<void> {
    const settings = Object.entries(this.settings).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
    const flags = ['-D', this.folder!, '-h', HOST, '-p', String(this.connection.port), '-k', '', '-F', ...settings];
    const program = join(findPrograms()!, 'postgres');
    const child = spawn(program, flags, { ...this.options, stdio: ['ignore', 'ignore', 'pipe'] });
    this.process = child;
    process.once('exit', this.quit);
    let log = '';
    await new Promise<void>((resolve, reject) => {
      const read = (text: Buffer): void => {
        if (!/ready to accept (read.only )?connections/.test((log += text))) return;
        child.stderr.off('data', read).resume();
        resolve();
      };
      child.stderr.on('data', read);
      child.on('error', reject).on('exit', () => reject(new Error(`PostgreSQL didn't start:\n${log}`)));
    });
  }

  /** Ends the server as a crash would, and keeps its files. */
  async crash(): Promise<void> {
    process.off('exit', this.quit);
    if (this.quit()) await once(this.process!, 'exit');
  }

  /** Ends the server and removes its files. */
  async stop(): Promise<void> {
    await this.crash();
    if (this.folder !== undefined) rmSync(this.folder, { recursive: true, force: true });
  }
}
