const assert = require('node:assert/strict');
const { once } = require('node:events');
const { createServer } = require('node:http');
const { join } = require('node:path');
const { text } = require('node:stream/consumers');
const { test } = require('node:test');
const { buildSync } = require('esbuild');
const { firstValueFrom } = require('rxjs');

/** The service, bundled for a browser as Angular's builder does it. */
function createNames() {
  const outfile = join(__dirname, 'names.bundle.cjs');
  const tsconfigRaw = { compilerOptions: { experimentalDecorators: true } };
  buildSync({
    entryPoints: [join(__dirname, 'names.ts')],
    bundle: true,
    format: 'cjs',
    target: 'es2022',
    tsconfigRaw,
    outfile,
  });
  return require(outfile).createNames();
}

async function serve(t, handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  t.after(() => server.close().closeAllConnections());
  await once(server, 'listening');
  return { server, url: `http://127.0.0.1:${server.address().port}/name` };
}

const names = createNames();

test('two subscribers make one request, and read the new value after an evicting write', async (t) => {
  const requests = [];
  let body = '{"name":"old"}';
  const { url } = await serve(t, async (request, response) => {
    requests.push(request.method);
    if (request.method === 'PUT') body = await text(request);
    response.end(body);
  });
  const name = names.get(url);
  assert.deepEqual(await Promise.all([firstValueFrom(name), firstValueFrom(name)]), [{ name: 'old' }, { name: 'old' }]);
  await firstValueFrom(names.rename(url, 'new'));
  assert.deepEqual(await firstValueFrom(name), { name: 'new' });
  assert.deepEqual(requests, ['GET', 'PUT', 'GET']);
});

test('unsubscribing aborts the request', { timeout: 20_000 }, async (t) => {
  const { server, url } = await serve(t, () => {});
  const subscription = names.get(url).subscribe();
  const [, response] = await once(server, 'request');
  subscription.unsubscribe();
  await once(response, 'close');
  assert.equal(response.writableEnded, false);
});
