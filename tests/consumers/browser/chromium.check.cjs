const assert = require('node:assert/strict');
const { once } = require('node:events');
const { createServer } = require('node:http');
const { join } = require('node:path');
const { after, before, describe, test } = require('node:test');
const { buildSync } = require('esbuild');
const { launchChromium } = require('./support/chromium.cjs');

function scriptFor(experimentalDecorators) {
  const tsconfigRaw = { compilerOptions: { experimentalDecorators } };
  const options = { bundle: true, platform: 'browser', target: 'es2022', tsconfigRaw, write: false };
  return buildSync({ ...options, entryPoints: [join(__dirname, 'page.ts')] }).outputFiles[0].text;
}

const scripts = { '/experimental.js': scriptFor(true), '/standard.js': scriptFor(false) };
const server = createServer(({ url }, response) => {
  response.setHeader('content-security-policy', "default-src 'none'; script-src 'self'");
  response.setHeader('content-type', url in scripts ? 'text/javascript' : 'text/html');
  response.end(
    scripts[url] ?? `<!doctype html><script src="${url === '/standard' ? url : '/experimental'}.js"></script>`,
  );
});
let browser;

before(async () => {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  browser = await launchChromium();
});
after(async () => {
  await browser?.close();
  server.close();
});

for (const dialect of ['experimental', 'standard']) {
  describe(`in Chromium, with ${dialect} decorators`, () => {
    let page;
    let lines;
    let errors;
    before(async () => {
      page = await browser.newPage();
      page.on('console', (message) => (message.type() === 'log' ? lines : errors).push(message.text()));
      page.on('pageerror', (error) => errors.push(error.message));
    });

    async function play(scenario) {
      [lines, errors] = [[], []];
      await page.goto(`http://127.0.0.1:${server.address().port}/${dialect}`);
      const result = await page.evaluate((name) => globalThis.scenarios[name](), scenario);
      assert.deepEqual(errors, []);
      return result;
    }

    test('the policy forbids evaluating text', async () => {
      assert.equal(await play('evaluatesText'), false);
    });

    test('the four decorators run, with the principal from configure', async () => {
      const results = [1, 1, 'FORBIDDEN', 'UNAUTHENTICATED'];
      assert.deepEqual(await play('decorators'), { loaded: [false, true], results, hits: 1, denied: 2 });
      assert.equal(lines.length, 4);
      assert.match(lines[1], /Api\.report returned .* cache=hit principal="ada"/);
      assert.doesNotMatch(lines.join(), /hunter2/);
    });

    test('a guard refuses when nothing is configured', async () => {
      assert.equal(await play('unconfigured'), 'UNAUTHENTICATED');
    });

    test('users who sign in one after another each get their own cached data', async () => {
      assert.deepEqual(await play('usersInTurn'), { seen: ['ada', 'bob', 'nobody', 'ada'], executions: 3 });
    });

    test('a result that passed a guard after an await is not handed to the next user', async () => {
      assert.deepEqual(await play('innerGuard'), [1, 'FORBIDDEN']);
    });

    test('a load during which the user changes is kept for neither', async () => {
      assert.deepEqual(await play('userChangesDuringLoad'), ['ada', 'bob']);
    });

    test("a user doesn't get the result of another's load in flight", async () => {
      assert.deepEqual(await play('userJoinsLoad'), ['ada', 'bob']);
    });

    test('after an await, runAs goes on as nobody, and not as the signed-in admin', async () => {
      assert.deepEqual(await play('runAsAcrossAwait'), ['FORBIDDEN', 'UNAUTHENTICATED', 1]);
    });

    test('runAs lends its principal to no other code', async () => {
      assert.deepEqual(await play('runAsLeavesNothingBehind'), ['UNAUTHENTICATED', 'UNAUTHENTICATED']);
    });

    test('a timer that outlives runAs has the configured principal', async () => {
      assert.equal(await play('timerOutlivesRunAs'), 'ada');
    });
  });
}
