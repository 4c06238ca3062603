// Builds dist/, as `exports` in package.json describes it:
//
//   dist/**/*.js, *.d.ts    CommonJS, and the one set of types.
//   dist/**/*.mjs, *.d.mts  What Node imports. Each passes the CommonJS entry on, so Node never loads the code twice.
//   dist/esm/**/*.mjs       ES modules, for bundlers.
//
// An entry that can throw as it loads, for want of a peer, has no .mjs file: Node imports its CommonJS one. Through a
// second file, Node 20 would report the error as unhandled even where the import's failure is caught.
const fs = require('node:fs');
const { basename, dirname, join, posix, relative } = require('node:path');
const ts = require('typescript');
const manifest = require('../../package.json');
const { importPeers, markPure } = require('./es-module.cjs');
const { markAspects, markErrors } = require('./identities.cjs');

const ROOT = join(__dirname, '..', '..');
const SOURCE = join(ROOT, 'src');
const DIST = join(ROOT, 'dist');

/** Each entry point's path within src/ and dist/, with no extension. */
const ENTRIES = Object.values(manifest.exports).flatMap((target) =>
  target.default ? posix.relative('dist', target.default.default).replace(/\.js$/, '') : [],
);

const isPassedOn = (name) =>
  Object.values(manifest.exports).some((target) => target.import?.node === `./dist/${name}.mjs`);

/** Vitest refuses to be required, so in Node the files that import it are ES modules on top of the CommonJS ones. */
const needsImport = (name) => name.startsWith('integrations/vitest/');

const nameOf = (path, folder) =>
  relative(folder, path)
    .replaceAll('\\', '/')
    .replace(/(\.d)?\.[jt]s$/, '');

function write(path, text) {
  fs.mkdirSync(dirname(join(DIST, path)), { recursive: true });
  fs.writeFileSync(join(DIST, path), text);
}

/** The strings in a file that name a module. */
function specifiersIn(node) {
  const specifier = ts.isImportTypeNode(node) ? node.argument.literal : (node.moduleSpecifier ?? node.name);
  const found = specifier && ts.isStringLiteral(specifier) ? [specifier] : [];
  ts.forEachChild(node, (child) => void found.push(...specifiersIn(child)));
  return found;
}

/** Gives the relative imports of a file the extensions that an ES module needs. */
function withExtensions(text, name, extensionOf) {
  const file = ts.createSourceFile('file.ts', text, ts.ScriptTarget.Latest);
  const specifiers = specifiersIn(file).filter((specifier) => /^\.\.?(\/|$)/.test(specifier.text));
  return specifiers.reduceRight((result, { text: path, end }) => {
    const target = posix.join(posix.dirname(name), path);
    const index = fs.existsSync(join(SOURCE, `${target}.ts`)) ? '' : '/index';
    return result.slice(0, end - 1) + index + extensionOf(target + index) + result.slice(end - 1);
  }, text);
}

function createProgram(overrides, reuse) {
  const reader = { ...ts.sys, onUnRecoverableConfigFileDiagnostic: (fault) => failOn([fault]) };
  const config = ts.getParsedCommandLineOfConfigFile(join(ROOT, 'tsconfig.build.json'), overrides, reader);
  failOn(config.errors);
  const host = ts.createCompilerHost(config.options);
  const { getSourceFile, readFile } = host;
  host.readFile = (path) => (nameOf(path, SOURCE).startsWith('..') ? readFile(path) : markAspects(readFile(path)));
  host.getSourceFile = (path, ...rest) => reuse?.getSourceFile(path) ?? getSourceFile(path, ...rest);
  return ts.createProgram(config.fileNames, config.options, host);
}

function failOn(diagnostics) {
  const host = { getCanonicalFileName: (name) => name, getCurrentDirectory: () => ROOT, getNewLine: () => '\n' };
  if (diagnostics.length > 0) throw new Error(ts.formatDiagnostics(diagnostics, host));
}

function emit(program, after, writeFile) {
  const before = [markErrors(program.getTypeChecker())];
  failOn(program.emit(undefined, writeFile, undefined, false, { before, after }).diagnostics);
}

const inNode = (name) => (needsImport(name) ? '.mjs' : '.js');

/** Where an entry has no default export, a default import gives all of it, as Node does for CommonJS. */
function hasDefault(program, name) {
  const file = program.getSourceFile(join(SOURCE, `${name}.ts`));
  return program.getTypeChecker().getSymbolAtLocation(file).exports.has('default');
}

function emitCommonJs(program) {
  emit(program, [], (path, text) => {
    write(relative(DIST, path), text);
    const name = nameOf(path, DIST);
    if (needsImport(name) && path.endsWith('.d.ts')) write(`${name}.d.mts`, withExtensions(text, name, inNode));
  });
  for (const name of ENTRIES.filter((entry) => !needsImport(entry))) {
    const entry = `'./${basename(name)}.js'`;
    const [code, types] = hasDefault(program, name)
      ? [
          `import entry from ${entry};\nexport default entry.default;`,
          `import entry = require(${entry});\ndeclare const own: typeof entry.default;\nexport default own;`,
        ]
      : [`export { default } from ${entry};`, `export * as default from ${entry};`];
    if (isPassedOn(name)) write(`${name}.mjs`, `export * from ${entry};\n${code}\n`);
    write(`${name}.d.mts`, `export * from ${entry};\n${types}\n`);
  }
}

function emitEsModules(program) {
  emit(program, [importPeers, markPure], (path, text) => {
    const name = nameOf(path, DIST);
    if (needsImport(name)) write(`${name}.mjs`, withExtensions(text, name, inNode));
    const lacksDefault = ENTRIES.includes(name) && !needsImport(name) && !hasDefault(program, name);
    const whole = lacksDefault ? `export * as default from './${basename(name)}';\n` : '';
    write(
      `esm/${name}.mjs`,
      withExtensions(text + whole, name, () => '.mjs'),
    );
  });
}

/** Builds the package. Without `check` it skips the type check, and leaves in place what it doesn't replace. */
function buildPackage({ check }) {
  const program = createProgram({ noCheck: !check });
  if (check) {
    failOn(ts.getPreEmitDiagnostics(program));
    fs.rmSync(DIST, { recursive: true, force: true });
  }
  emitCommonJs(program);
  const asModules = { module: ts.ModuleKind.ES2022, moduleResolution: ts.ModuleResolutionKind.Bundler };
  emitEsModules(createProgram({ ...asModules, noCheck: true, declaration: false }, program));
}

module.exports = { buildPackage };

if (require.main === module) {
  try {
    buildPackage({ check: true });
  } catch (error) {
    console.error(error.message);
    process.exitCode = 1;
  }
}
