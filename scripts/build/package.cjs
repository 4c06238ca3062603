// Builds dist/. tsc compiles the source and writes the types, and Rollup links the modules in three ways:
//
//   dist/**/*.js        CommonJS: a file for each entry point, over a few shared files in dist/chunks.
//   dist/**/*.mjs       What Node imports. Each passes the CommonJS entry on, so Node never loads the code twice.
//   dist/esm/**/*.mjs   For bundlers: a module for each source file, since they drop unused code best by whole files.
const { execFileSync } = require('node:child_process');
const fs = require('node:fs');
const { basename, dirname, isAbsolute, join, posix, relative, resolve } = require('node:path');
const { rollup } = require('rollup');
const { entries, optionalPeers } = require('./entries.cjs');

const ROOT = join(__dirname, '..', '..');
const DIST = join(ROOT, 'dist');
const COMPILED = join(ROOT, '.build', 'modules');

const fileOf = (name) => join(COMPILED, `${name}.js`);
const nameOf = (file) => relative(COMPILED, file).replaceAll('\\', '/').replace(/\.js$/, '');
const importedFile = (path, importer) => require.resolve(resolve(dirname(importer), path));

/** Vitest refuses to be required, so in Node its entries are ES modules on top of the CommonJS files. */
const isForVitest = (name) => name.startsWith('integrations/vitest/');

function compile(check) {
  const modules = ['--module', 'ES2022', '--moduleResolution', 'Bundler', '--outDir', COMPILED];
  const options = ['--project', 'tsconfig.build.json', ...modules, '--declarationDir', DIST, '--noCheck', `${!check}`];
  execFileSync(process.execPath, [require.resolve('typescript/bin/tsc'), ...options], { cwd: ROOT, stdio: 'inherit' });
}

/** Follows relative imports, and leaves those of packages as they are. */
const ownFiles = {
  name: 'own-files',
  resolveId: (path, importer) => (isAbsolute(path) ? path : path.startsWith('.') && importedFile(path, importer)),
};

/** Links the modules that are named, and gives the files that it wrote. It neither drops nor minifies any code. */
async function link(names, plugins, output) {
  const bundle = await rollup({
    input: Object.fromEntries(names.map((name) => [name, fileOf(name)])),
    plugins: [...plugins, ownFiles],
    treeshake: false,
    makeAbsoluteExternalsRelative: false,
    preserveEntrySignatures: 'strict',
    onwarn: (warning) => {
      throw new Error(warning.message);
    },
  });
  const readable = { generatedCode: { preset: 'es2015', symbols: false }, minifyInternalExports: false };
  return (await bundle.write({ dir: DIST, hoistTransitiveImports: false, ...readable, ...output })).output;
}

/** Loads each optional peer through `requirePeer`, which says what to install. A failed `import` can't do that. */
const explainMissingPeers = {
  name: 'explain-missing-peers',
  resolveId(peer, importer) {
    if (!optionalPeers.includes(peer)) return null;
    const owner = entries.find(({ name }) => name !== 'index' && nameOf(importer).startsWith(`${dirname(name)}/`));
    return { id: `\0${peer} for ${owner.subpath}`, syntheticNamedExports: 'peer' };
  },
  load(id) {
    if (!id.startsWith('\0')) return null;
    const [peer, subpath] = id.slice(1).split(' for ');
    return `import { requirePeer } from ${JSON.stringify(fileOf('base/peer'))};
export const peer = requirePeer('${peer}', '${subpath}', () => require('${peer}'));`;
  },
};

/** Writes Vitest's entries for Node, and gives the names of the modules that they need from the CommonJS files. */
async function linkForVitest(names) {
  const needed = new Set();
  const pathTo = (name, from) => `./${posix.relative(dirname(from), name)}${isForVitest(name) ? '.mjs' : '.js'}`;
  const onCommonJs = {
    name: 'on-commonjs',
    resolveId(path, importer) {
      const name = path.startsWith('.') && nameOf(importedFile(path, importer));
      if (!name || isForVitest(name)) return null;
      needed.add(name);
      return { id: pathTo(name, nameOf(importer)), external: true };
    },
  };
  await link(names, [onCommonJs], {
    entryFileNames: '[name].mjs',
    preserveModules: true,
    preserveModulesRoot: COMPILED,
  });
  for (const name of names) {
    // The same types as for CommonJS, with the extensions that an ES module needs.
    const types = fs.readFileSync(join(DIST, `${name}.d.ts`), 'utf8').replace(/'(\.\.?\/[^']*)'/g, (_, path) => {
      return `'${pathTo(nameOf(importedFile(path, fileOf(name))), name)}'`;
    });
    fs.writeFileSync(join(DIST, `${name}.d.mts`), types);
  }
  return [...needed];
}

function linkCommonJs(names) {
  return link(names, [explainMissingPeers], {
    format: 'cjs',
    exports: 'named',
    esModule: true,
    chunkFileNames: 'chunks/[name].js',
    // All that the root entry reaches. Left alone, Rollup would make a chunk for each set of entries that share code.
    manualChunks: { core: [fileOf('index')] },
  });
}

/** Where an entry has no default export, a default import gives all of it, as Node does for CommonJS. */
function passOnCommonJs({ name, hasNodeModule }, hasDefault) {
  const entry = `'./${basename(name)}.js'`;
  const [code, types] = hasDefault
    ? [
        `import entry from ${entry};\nexport default entry.default;`,
        `import entry = require(${entry});\ndeclare const own: typeof entry.default;\nexport default own;`,
      ]
    : [`export { default } from ${entry};`, `export * as default from ${entry};`];
  if (hasNodeModule) fs.writeFileSync(join(DIST, `${name}.mjs`), `export * from ${entry};\n${code}\n`);
  fs.writeFileSync(join(DIST, `${name}.d.mts`), `export * from ${entry};\n${types}\n`);
}

function linkForBundlers(names) {
  return link(names, [], {
    dir: join(DIST, 'esm'),
    entryFileNames: '[name].mjs',
    preserveModules: true,
    preserveModulesRoot: COMPILED,
    footer: ({ isEntry, exports, name }) =>
      isEntry && !exports.includes('default') ? `export * as default from './${basename(name)}.mjs';` : '',
  });
}

/** Builds the package. Without `check` it skips the type check, and leaves in place what it doesn't replace. */
async function buildPackage({ check }) {
  for (const folder of check ? [COMPILED, DIST] : [COMPILED]) fs.rmSync(folder, { recursive: true, force: true });
  compile(check);
  const names = entries.map(({ name }) => name);
  const forVitest = await linkForVitest(names.filter(isForVitest));
  const files = await linkCommonJs([...names, ...forVitest]);
  for (const entry of entries.filter(({ name }) => !isForVitest(name))) {
    passOnCommonJs(entry, files.find(({ fileName }) => fileName === `${entry.name}.js`).exports.includes('default'));
  }
  await linkForBundlers(names);
}

module.exports = { buildPackage };

if (require.main === module) {
  buildPackage({ check: true }).catch((error) => {
    console.error(error.message);
    process.exitCode = 1;
  });
}
