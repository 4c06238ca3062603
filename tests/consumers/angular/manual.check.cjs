const { join } = require('node:path');
const { describe, test } = require('node:test');
const { buildSync } = require('esbuild');
const { expect } = require('expect');
const { JSDOM } = require('jsdom');
const { node, writeFiles } = require('./support/commands.cjs');
const { blocksOf } = require('./support/samples.cjs');

// A sample's first line names its file.
for (const { code } of blocksOf('docs/angular.md')) {
  writeFiles(__dirname, { [`samples/${code.match(/^\/\/ (\S+\.ts)\n/)[1]}`]: code });
}

test('the samples compile', () => void node([require.resolve('typescript/bin/tsc')], __dirname));

for (const hasZone of [true, false]) {
  describe(hasZone ? 'with zone.js' : 'zoneless', () => {
    const contents = `${hasZone ? "import 'zone.js';" : ''} export * from './test-bed';`;
    const { outputFiles } = buildSync({
      stdin: { contents, resolveDir: __dirname },
      bundle: true,
      write: false,
      globalName: 'specs',
      target: 'es2022',
      tsconfig: join(__dirname, 'tsconfig.json'),
      define: { ZONE: String(hasZone) },
      // What Angular's builder asks of esbuild.
      supported: { 'async-await': !hasZone },
    });
    const { window } = new JSDOM('<body></body>', { runScripts: 'outside-only', url: 'http://localhost/' });
    const it = (name, body) =>
      test(name, async (t) => {
        t.after(() => window.specs.reset());
        await body();
      });
    Object.assign(window, { it, expect }).eval(`${outputFiles[0].text}; window.specs = specs;`);
  });
}
