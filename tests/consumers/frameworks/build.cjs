const { existsSync } = require('node:fs');
const { join } = require('node:path');
const { node, writeFiles } = require('./support/commands.cjs');
const { blocksOf } = require('./support/samples.cjs');

// Copies the samples out of the docs and compiles them with src/, once for all the checks.
if (!existsSync(join(__dirname, 'built'))) {
  for (const page of ['frameworks', 'graphql', 'passport']) {
    for (const { code } of blocksOf(`docs/${page}.md`).filter(({ language }) => language === 'ts')) {
      // A sample's first line names its file.
      writeFiles(__dirname, { [`src/samples/${page}/${code.match(/^\/\/ (\S+\.ts)\n/)[1]}`]: code });
    }
  }
  node([require.resolve('typescript/bin/tsc')], __dirname);
  writeFiles(__dirname, { built: '' });
}
