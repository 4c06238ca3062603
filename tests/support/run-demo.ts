import { spawnSync } from 'node:child_process';
import { join } from 'node:path';

export const ROOT = join(__dirname, '../..');

/** Runs a compiled demo to its end. Only tests under tests/programs may, since their project compiles it first. */
export function runDemo(...args: string[]) {
  const main = join(ROOT, '.build/demo/main.js');
  const { status, stdout, stderr } = spawnSync(process.execPath, [main, ...args], {
    encoding: 'utf8',
    timeout: 120_000,
  });
  return { status, stdout, stderr };
}
