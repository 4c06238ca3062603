/* eslint-disable @typescript-eslint/no-require-imports -- what is tested is the built files */
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { buildSync } from 'esbuild';
import { ROOT } from '../support/run-demo';

const { entries } = require('../../scripts/build/entries.cjs') as { entries: { subpath: string; name: string }[] };

const evaluate = (program: string) =>
  JSON.parse(execFileSync(process.execPath, ['-p', `JSON.stringify(${program})`], { cwd: ROOT, encoding: 'utf8' }));

test("require('proxyweave') opens at most 12 files", () => {
  const files = evaluate("(require('proxyweave'), Object.keys(require.cache))");
  expect(files).toContain(join(ROOT, 'dist', 'index.js'));
  expect(files.length).toBeLessThanOrEqual(12);
});

test("the root entry reaches no subpath's source", () => {
  const options = { absWorkingDir: ROOT, bundle: true, write: false, metafile: true, logLevel: 'error' } as const;
  const reached = Object.keys(buildSync({ ...options, entryPoints: ['dist/esm/index.mjs'] }).metafile.inputs);
  const folders = entries.filter(({ subpath }) => subpath !== '').map(({ name }) => `dist/esm/${dirname(name)}/`);
  expect(reached).toContain('dist/esm/weaver/weave.mjs');
  expect(reached.filter((file) => folders.some((folder) => file.startsWith(folder)))).toEqual([]);
});

test('a stack trace names our functions, and points at lines that can be read', () => {
  const stack: string = evaluate(`(() => {
    try { require('proxyweave').weave(class {}, { absent: [] }); } catch (error) { return error.stack; }
  })()`);
  const [, name, file, line] = /^ +at (?:\w+\.)?(\w+) .*?\((.+):(\d+):\d+\)$/m.exec(stack)!;
  expect(name).toBe('weave');
  expect(readFileSync(file!, 'utf8').split('\n')[Number(line) - 1]).toMatch(/^ +throw new DeclarationError\(/);
});

test('every entry point is in typesVersions, where older compilers look', () => {
  const subpaths = entries.filter(({ subpath }) => subpath !== '');
  expect(require('../../package.json').typesVersions['*']).toEqual(
    Object.fromEntries(subpaths.map(({ subpath, name }) => [subpath, [`./dist/${name}.d.ts`]])),
  );
});

test("every error class that is exported has the id by which another copy's `instanceof` knows it", () => {
  // The entry points for test runners load only inside those.
  const files = entries.filter(({ subpath }) => !/jest|vitest/.test(subpath)).map(({ name }) => `./dist/${name}.js`);
  const ids: [string, string | null][] = evaluate(`${JSON.stringify(files)}
    .flatMap((file) => Object.entries(require(file)))
    .filter(([, value]) => value?.prototype instanceof Error)
    .map(([name, type]) => [name, Object.getOwnPropertyDescriptor(type, 'proxyweaveId')?.value])`);
  expect(ids).toContainEqual(['TimeoutError', 'TimeoutError']);
  expect(ids.filter(([name, id]) => id !== name)).toEqual([]);
});
