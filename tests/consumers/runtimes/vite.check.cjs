const assert = require('node:assert/strict');
const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { before, test } = require('node:test');
const { assertPassed, writeExample } = require('./example.cjs');
const { launchChromium } = require('./support/chromium.cjs');
const { node } = require('./support/commands.cjs');

before(() => writeExample(true));

/** Builds one file, and gives its path. */
async function build(input, options, ssr) {
  const vite = await import('vite');
  const rolldownOptions = { input: join(__dirname, input), output: { entryFileNames: 'main.mjs' } };
  const settings = { outDir: 'out/vite', rolldownOptions, ...options };
  await vite.build({ root: __dirname, configFile: false, logLevel: 'warn', build: settings, ssr });
  return join(__dirname, 'out/vite/main.mjs');
}

for (const [how, ssr] of Object.entries({ 'left to Node': {}, bundled: { noExternal: true } })) {
  test(`the README's example runs in a Vite build for a server, with the package ${how}`, async () => {
    assertPassed(JSON.parse(node([await build('program/main.mjs', { ssr: true }, ssr)], __dirname)));
  });
}

test("the README's class runs in a Vite build for a browser, which drops the decorators that aren't used", async (t) => {
  const content = readFileSync(await build('program/page.ts'), 'utf8');
  assert.doesNotMatch(content, /LAZY_CYCLE/);
  const browser = await launchChromium();
  t.after(() => browser.close());
  const page = await browser.newPage();
  const [message] = await Promise.all([page.waitForEvent('console'), page.addScriptTag({ content, type: 'module' })]);
  assert.deepEqual(JSON.parse(message.text()), { loads: 2, refusal: 401 });
});
