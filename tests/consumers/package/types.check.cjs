const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { test } = require('node:test');
const { node, writeFiles } = require('./support/commands.cjs');

const read = (name) => readFileSync(join(__dirname, 'types', name), 'utf8');

const RESOLUTIONS = {
  node10: { type: 'commonjs', module: 'CommonJS', moduleResolution: 'node10' },
  'node16 from CommonJS': { type: 'commonjs', module: 'Node16', moduleResolution: 'Node16' },
  'node16 from an ES module': { type: 'module', module: 'Node16', moduleResolution: 'Node16' },
  bundler: { type: 'module', module: 'ESNext', moduleResolution: 'bundler' },
};

/** Compiles files with `skipLibCheck` off, and writes their declarations. */
function compile(compiler, resolution, files, options) {
  const { type, ...modules } = RESOLUTIONS[resolution];
  const folder = join(__dirname, 'out');
  const compilerOptions = {
    target: 'ES2022',
    lib: ['ES2022'],
    types: ['node'],
    strict: true,
    skipLibCheck: false,
    skipDefaultLibCheck: true,
    esModuleInterop: true,
    experimentalDecorators: true,
    declaration: true,
    emitDeclarationOnly: true,
    outDir: 'declarations',
    ...modules,
    ...options,
  };
  const config = { compilerOptions, files: Object.keys(files) };
  writeFiles(folder, { ...files, 'package.json': { type }, 'tsconfig.json': config });
  node([join(__dirname, 'node_modules', compiler, 'bin', 'tsc')], folder);
}

const everything = {
  'without-peers.ts': read('without-peers.ts'),
  'with-peers.ts': read('with-peers.ts'),
  'augmented.ts': read('augmented.ts'),
};
const withJest = { types: ['node', 'jest'], lib: ['ESNext'] };

for (const resolution of Object.keys(RESOLUTIONS)) {
  // TypeScript 7 is by far the quickest, but it has dropped node10.
  const [compiler, options] =
    resolution === 'node10' ? ['typescript', { ignoreDeprecations: '6.0' }] : ['typescript-7'];
  test(`every entry point has its types under ${resolution}`, () => {
    compile(compiler, resolution, everything, { ...withJest, ...options });
  });
}

test('TypeScript 5.2 reads the types', () => {
  compile('typescript-5.2', 'node10', { 'without-peers.ts': read('without-peers.ts') });
});

for (const compiler of ['typescript-5.2', 'typescript', 'typescript-7']) {
  for (const [adds, uses] of [
    ['mts', 'cts'],
    ['cts', 'mts'],
  ]) {
    test(`under ${compiler}, what a .${adds} file adds to the types holds in a .${uses} file too`, () => {
      const files = {
        [`adds.${adds}`]: read('augmented.ts'),
        [`uses.${uses}`]: read('augmented.ts').replace(/^declare module[^]*?^}/m, ''),
      };
      compile(compiler, 'node16 from CommonJS', files);
    });
  }
}

test("the frameworks' entry points have their types in both formats", () => {
  const files = { 'frameworks.mts': read('frameworks.ts'), 'frameworks.cts': read('frameworks.ts') };
  compile('typescript-7', 'node16 from CommonJS', files, { skipLibCheck: true, lib: ['ESNext'] });
});

for (const resolution of ['node16 from an ES module', 'bundler']) {
  test(`Vitest's expect has the matchers under ${resolution}`, () => {
    compile('typescript-7', resolution, { 'vitest.ts': read('vitest.ts') }, { skipLibCheck: true, lib: ['ESNext'] });
  });
}

test('the types hold with standard decorators and the strictest options', () => {
  const options = { experimentalDecorators: false, exactOptionalPropertyTypes: true, noUncheckedIndexedAccess: true };
  compile('typescript-7', 'node16 from an ES module', { 'without-peers.ts': read('without-peers.ts') }, options);
});

test("the root entry's types need no @types/node in a browser project", () => {
  const files = { 'page.ts': "export * from 'proxyweave';" };
  compile('typescript-7', 'bundler', files, { types: [], lib: ['ES2022', 'DOM'] });
});

for (const copy of ['reflect-metadata-0.1', 'reflect-metadata-0.2']) {
  test(`the types hold beside those of ${copy}`, () => {
    const own = `import '${copy}';\n${read('without-peers.ts')}\nReflect.getMetadata('key', Users);`;
    compile('typescript-7', 'node16 from CommonJS', { 'own.ts': own });
  });
}
