import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { ROOT } from '../support/run-demo';

test.each([
  ['experimentalDecorators', 'true'],
  ['standard decorators', 'false'],
])('the type tests compile with %s', (_, legacy) => {
  const project = join(ROOT, 'tests/types');
  const args = [require.resolve('typescript/bin/tsc'), '--project', project, '--experimentalDecorators', legacy];
  const { status, stdout } = spawnSync(process.execPath, args, { encoding: 'utf8' });
  expect({ status, stdout }).toEqual({ status: 0, stdout: '' });
});
