import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';

/** The commit of the last release. */
const RELEASE = 'bd4206b';
const ROOT = join(__dirname, '..', '..');

/** False in a checkout without its history. */
export const hasRelease = () => spawnSync('git', ['cat-file', '-e', RELEASE], { cwd: ROOT }).status === 0;

/** Compiles the last release's source, once, and gives the folder. */
export function compileRelease(): string {
  const folder = join(ROOT, '.build', `release-${RELEASE}`);
  const [source, done] = [join(folder, 'src'), join(folder, 'done')];
  if (existsSync(done)) return source;
  mkdirSync(folder, { recursive: true });
  execFileSync('git', ['archive', '--output', join(folder, 'source.tar'), RELEASE, 'src'], { cwd: ROOT });
  execFileSync('tar', ['-xf', 'source.tar'], { cwd: folder });
  const compilerOptions = { module: ts.ModuleKind.CommonJS, target: ts.ScriptTarget.ES2022 };
  for (const name of readdirSync(source, { recursive: true, encoding: 'utf8' })) {
    if (!name.endsWith('.ts') || /^(integrations|proxies)/.test(name)) continue;
    const { outputText } = ts.transpileModule(readFileSync(join(source, name), 'utf8'), { compilerOptions });
    writeFileSync(join(source, name.replace(/ts$/, 'js')), outputText);
  }
  writeFileSync(done, '');
  return source;
}
