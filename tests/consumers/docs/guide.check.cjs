// Follows docs/guide.md in an empty folder, as a new user does, with the tarball in place of the published package.
const assert = require('node:assert/strict');
const { mkdtempSync, readFileSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { after, before, describe, test } = require('node:test');
const { attempt, run, writeFiles } = require('./support/commands.cjs');
const { blocksOf } = require('./support/samples.cjs');

const INSTALL = /^npm install proxyweave$/m;
const blocks = blocksOf('docs/guide.md');
const codeIn = (language) => blocks.filter((block) => block.language === language).map(({ code }) => code);

Object.assign(process.env, { npm_config_prefer_offline: 'true', npm_config_audit: 'false', npm_config_fund: 'false' });

describe('the guide, followed from an empty folder', () => {
  // Not below this project, whose node_modules would stand in for a package that the guide forgets.
  const folder = mkdtempSync(join(tmpdir(), 'guide-'));
  after(() => rmSync(folder, { recursive: true, force: true }));

  before(() => {
    const commands = codeIn('sh').join('');
    assert.match(commands, INSTALL);
    run('sh', ['-ec', commands.replace(INSTALL, () => 'npm install "$PROXYWEAVE_TARBALL"')], folder);
    for (const code of codeIn('ts')) {
      const [, name] = code.match(/^\/\/ (\S+\.ts)\n/) ?? assert.fail(`This sample names no file:\n${code}`);
      writeFiles(folder, { [name]: code });
    }
  });

  test('compiles', () => void run('npx', ['tsc', '--noEmit'], folder));

  for (const [command, ...args] of [
    ['npm', 'test'],
    ['npx', 'jest'],
  ]) {
    test(`passes \`${command} ${args}\`, with no warning`, () => {
      const { status, output } = attempt(command, args, folder);
      assert.equal(status, 0, output);
      assert.match(output, /Tests: +4 passed, 4 total/);
      assert.doesNotMatch(output, /warn/i);
    });
  }

  test('fails as it says once `@Evicts` is deleted', () => {
    const service = readFileSync(join(folder, 'shop.ts'), 'utf8');
    writeFiles(folder, { 'shop.ts': service.replace(/^ *@Evicts.*\n/m, '') });
    const { status, output } = attempt('npx', ['jest', 'verify'], folder);
    assert.equal(status, 1, output);
    assert.ok(output.includes(codeIn('text')[0].trim()), output);
  });
});
