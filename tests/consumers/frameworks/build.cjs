const { existsSync } = require('node:fs');
const { join } = require('node:path');
const { node, writeFiles } = require('./support/commands.cjs');
const { blocksOf, recipe } = require('./support/samples.cjs');

const HEADINGS = { nest: 'NestJS', express: 'Express', fastify: 'Fastify', logger: 'Loggers' };

// Copies the samples out of the docs and compiles them with src/, once for all the checks.
if (!existsSync(join(__dirname, 'built'))) {
  for (const [name, heading] of Object.entries(HEADINGS)) {
    writeFiles(__dirname, { [`src/samples/${name}.ts`]: recipe('docs/frameworks.md', heading) });
  }
  const route = blocksOf('README.md').find(({ code }) => code.includes("from 'proxyweave/express'"));
  writeFiles(__dirname, { 'src/samples/readme.ts': route.code });
  node([require.resolve('typescript/bin/tsc')], __dirname);
  writeFiles(__dirname, { built: '' });
}
