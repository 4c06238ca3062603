const assert = require('node:assert/strict');
const { fork } = require('node:child_process');
const { once } = require('node:events');
const { join } = require('node:path');
const { test } = require('node:test');
const { toCommonJs } = require('./compile.cjs');
const { writeFiles } = require('./support/commands.cjs');
const { recipe } = require('./support/samples.cjs');

test("the manual's route is guarded and cached", { timeout: 120_000 }, async () => {
  // Each reading of this clock differs, so only a cache can give the same report twice.
  const clock = 'let now = Date.now();\nDate.now = () => ++now;\n';
  writeFiles(__dirname, { 'route.cjs': clock + toCommonJs(recipe('docs/guarded.md', 'A guarded, cached route')) });
  const child = fork(join(__dirname, 'route.cjs'), {
    execArgv: ['--require', join(process.env.PROXYWEAVE_SOURCE, 'tests/consumers/frameworks/free-port.cjs')],
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  });
  try {
    const [port] = await once(child, 'message');
    const get = async (authorization) => {
      const response = await fetch(`http://127.0.0.1:${port}/reports/2025`, { headers: { authorization } });
      return { status: response.status, body: await response.json() };
    };
    const first = await get('secret');
    assert.deepEqual([first.status, first.body.year], [200, '2025']);
    assert.deepEqual(await get('secret'), first);
    assert.deepEqual(await get('guess'), { status: 401, body: { code: 'UNAUTHENTICATED' } });
  } finally {
    child.kill();
  }
});
