// Each compiler turns the sample into CommonJS in a folder, and returns the arguments that Node needs to load it.
const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { node, writeFiles } = require('./support/commands.cjs');

const sample = readFileSync(join(__dirname, 'sample.ts'), 'utf8');

/** Babel's legacy dialect can't decorate a computed name, so there the sample does as docs/compatibility.md says. */
const withSymbolWoven = `${sample.replace(/@Cached\(\)\s+(?=public \[tag\])/, '')}
import { weave } from 'proxyweave';
weave(Counter, { [tag]: [Cached()] });`;

/** Lays out a project. The types are checked in full, the package's own included. */
function project(folder, legacy, options = {}) {
  const compilerOptions = {
    target: 'ES2022',
    module: 'Node16',
    types: [],
    strict: true,
    skipLibCheck: false,
    skipDefaultLibCheck: true,
    experimentalDecorators: legacy,
    ...options,
  };
  writeFiles(folder, { 'sample.ts': sample, 'tsconfig.json': { compilerOptions, files: ['sample.ts'] } });
  return compilerOptions;
}

function emit(folder, code) {
  writeFiles(folder, { 'sample.js': code });
  return ['./sample.js'];
}

const tsc = (alias, options) => (folder, legacy) => {
  project(folder, legacy, options);
  node([join(__dirname, 'node_modules', alias, 'bin', 'tsc')], folder);
  return ['./sample.js'];
};

const compilers = {
  'tsc 5.2': tsc('typescript-5.2'),
  'tsc 6': tsc('typescript'),
  'tsc 6 at ES2017': tsc('typescript', { target: 'ES2017' }),
  'tsc 7': tsc('typescript-7'),

  esbuild(folder, legacy) {
    const tsconfigRaw = { compilerOptions: { experimentalDecorators: legacy } };
    const options = { loader: 'ts', format: 'cjs', target: 'es2022', tsconfigRaw };
    return emit(folder, require('esbuild').transformSync(sample, options).code);
  },

  tsx(folder, legacy) {
    project(folder, legacy);
    return ['./sample.ts', '--require', 'tsx/cjs'];
  },

  swc(folder, legacy) {
    const transform = legacy ? { legacyDecorator: true } : { decoratorVersion: '2023-11' };
    const jsc = { parser: { syntax: 'typescript', decorators: true }, target: 'es2022', transform };
    return emit(folder, require('@swc/core').transformSync(sample, { jsc, module: { type: 'commonjs' } }).code);
  },

  Babel(folder, legacy) {
    const plugins = [
      ['@babel/plugin-proposal-decorators', { version: legacy ? 'legacy' : '2023-11' }],
      ...(legacy ? ['@babel/plugin-transform-class-properties'] : []),
      '@babel/plugin-transform-modules-commonjs',
    ];
    const options = { filename: 'sample.ts', presets: ['@babel/preset-typescript'], plugins };
    return emit(folder, require('@babel/core').transformSync(legacy ? withSymbolWoven : sample, options).code);
  },
};

const DIALECTS = Object.entries({ experimental: true, standard: false });

/** The versions of Node, by the path of each. 20.0 has no `process.getBuiltinModule`. */
const NODES = Object.fromEntries(
  ['20.0', '20', '22', '24'].map((version) => [version, join(__dirname, `node_modules/node-${version}/bin/node`)]),
);

module.exports = { compilers, DIALECTS, NODES, project };
