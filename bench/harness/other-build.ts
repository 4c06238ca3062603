import { execFileSync, execSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const COMPILED = join(__dirname, '..', '..');
const BENCH = join(COMPILED, '..');
const ROOT = join(BENCH, '..');

/** The commit that a git revision names. */
export function commitOf(revision: string): string {
  try {
    const args = ['rev-parse', '--short', '--verify', '--end-of-options', `${revision}^{commit}`];
    return execFileSync('git', args, { cwd: ROOT, encoding: 'utf8', stdio: 'pipe' }).trim();
  } catch {
    throw new Error(`--against needs a git revision of this repository, and "${revision}" isn't one.`);
  }
}

/**
 * Builds a commit in a temporary folder, with today's dependencies. It gives the folder of a copy of the compiled
 * benchmark, in which `proxyweave` is that build.
 */
export function buildCommit(commit: string): string {
  const folder = mkdtempSync(join(tmpdir(), 'proxyweave-bench-'));
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  const [source, copy, archive] = [join(folder, 'source'), join(folder, 'copy'), join(folder, 'source.tar')];
  console.error(`Building ${commit}`);
  mkdirSync(source);
  execFileSync('git', ['archive', '--output', archive, commit], { cwd: ROOT });
  execFileSync('tar', ['-xf', archive], { cwd: source });
  symlinkSync(join(ROOT, 'node_modules'), join(source, 'node_modules'), 'junction');
  execSync('npm run --silent build', { cwd: source, stdio: ['ignore', 2, 2] });

  cpSync(COMPILED, copy, { recursive: true });
  mkdirSync(join(copy, 'node_modules'));
  symlinkSync(source, join(copy, 'node_modules', 'proxyweave'), 'junction');
  symlinkSync(join(BENCH, 'node_modules'), join(folder, 'node_modules'), 'junction');
  return join(copy, 'bench');
}
