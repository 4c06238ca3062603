const assert = require('node:assert/strict');
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const { join } = require('node:path');
const { after, before, describe, test } = require('node:test');
const { stripVTControlCharacters } = require('node:util');
const { assertPassed, writeExample } = require('./example.cjs');
const { node, writeFiles } = require('./support/commands.cjs');

const APP = join(__dirname, 'next');
const NEXT = require.resolve('next/dist/bin/next');

/** The address of a server that has just been started, once it is ready. */
function addressOf(server) {
  let output = '';
  return new Promise((resolve, reject) => {
    server.on('exit', () => reject(new Error(`Next.js has ended:\n${output}`)));
    server.stdout.on('data', (chunk) => {
      output += stripVTControlCharacters(String(chunk));
      if (output.includes('Ready')) resolve(output.match(/http:\/\/127\.0\.0\.1:\d+/)[0]);
    });
  });
}

for (const bundler of ['turbopack', 'webpack']) {
  describe(`in a Next.js production build by ${bundler}`, () => {
    let server;
    let address;
    before(async () => {
      writeExample(true);
      writeFiles(APP, { 'tsconfig.json': { compilerOptions: { target: 'ES2022', experimentalDecorators: true } } });
      node([NEXT, 'build', `--${bundler}`], APP);
      const args = [NEXT, 'start', '--hostname', '127.0.0.1', '--port', '0'];
      server = spawn(process.execPath, args, { cwd: APP, stdio: ['ignore', 'pipe', 'inherit'] });
      address = await addressOf(server);
    });
    after(() => server?.kill('SIGKILL') && once(server, 'exit'));

    const post = async (path) => (await fetch(address + path, { method: 'POST' })).json();
    const read = async () => (await (await fetch(address)).text()).match(/<main>(.*?)<\/main>/)?.[1];

    test("the README's example runs", async () => assertPassed(await post('/tests')));

    test('a route handler evicts what a page reads', async () => {
      assert.deepEqual([await read(), await read()], ['price 1, load 1', 'price 1, load 1']);
      const { copies } = await post('/evict');
      if (bundler === 'turbopack') assert.equal(copies, 2, 'The page and the handler should each have a copy.');
      assert.deepEqual([await read(), await read()], ['price 2, load 2', 'price 2, load 2']);
    });
  });
}
