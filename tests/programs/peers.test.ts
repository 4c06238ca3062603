import { spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ROOT } from '../support/run-demo';

let project: string;

beforeAll(() => {
  project = mkdtempSync(join(tmpdir(), 'proxyweave-peers-'));
  const copy = (from: string, to: string) => cpSync(join(ROOT, from), join(project, to), { recursive: true });
  for (const path of ['dist', 'package.json']) copy(path, `node_modules/proxyweave/${path}`);
  copy('node_modules/reflect-metadata', 'node_modules/reflect-metadata');
});
afterAll(() => rmSync(project, { recursive: true }));

function errorFromLoading(subpath: string) {
  const script = `try { require('proxyweave/${subpath}') } catch (e) { console.log(e.code, e.message) }`;
  const env = { ...process.env, NODE_PATH: '' };
  return spawnSync(process.execPath, ['-e', script], { cwd: project, env, encoding: 'utf8' }).stdout.trim();
}

test.each([
  ['reactive', '@vue/reactivity'],
  ['otel', '@opentelemetry/api'],
  ['pg', 'libpg-query'],
])('proxyweave/%s says to install %s, unless that is there but broken', (subpath, peer) => {
  expect(errorFromLoading(subpath)).toBe(
    `MISSING_PEER proxyweave/${subpath} needs the package ${peer}, which isn't installed. Run: npm install ${peer}`,
  );
  mkdirSync(join(project, 'node_modules', peer), { recursive: true });
  writeFileSync(join(project, 'node_modules', peer, 'index.js'), "require('./lost-part');");
  expect(errorFromLoading(subpath)).toMatch(/^MODULE_NOT_FOUND Cannot find module '.\/lost-part'/);
});
