// Compares the public API of every entry point with its report in api/. `--update` accepts the changes.
const { execFileSync, spawnSync } = require('node:child_process');
const fs = require('node:fs');
const { dirname, join, relative } = require('node:path');
const { parseArgs } = require('node:util');
const { CompilerState, Extractor, ExtractorConfig } = require('@microsoft/api-extractor');
const ts = require('typescript');
const manifest = require('../package.json');

const ROOT = join(__dirname, '..');
const ACCEPTED = join(ROOT, 'api');
const SCRATCH = join(ROOT, '.build', 'api');
const TYPES = join(SCRATCH, 'types');
const CURRENT = join(SCRATCH, 'reports');

const entries = Object.entries(manifest.exports)
  .map(([subpath, target]) => [subpath, target.default?.types])
  .filter(([, types]) => types !== undefined)
  .map(([subpath, types]) => ({
    report: `${manifest.name}${subpath.slice(1).replaceAll('/', '-')}.api.md`,
    types: join(TYPES, relative('dist', types)),
  }));

function configFor({ report, types }) {
  const quiet = { logLevel: 'none', addToApiReportFile: false };
  const compilerOptions = { target: 'ES2022', module: 'Node16', types: ['node'], strict: true, skipLibCheck: true };
  return ExtractorConfig.prepare({
    packageJsonFullPath: join(ROOT, 'package.json'),
    configObject: {
      projectFolder: ROOT,
      mainEntryPointFilePath: types,
      newlineKind: 'lf',
      compiler: { overrideTsconfig: { compilerOptions, files: [types] } },
      apiReport: {
        enabled: true,
        reportFileName: report,
        reportFolder: CURRENT,
        reportTempFolder: SCRATCH,
        // A type that has no name to import is still part of the signatures that use it.
        includeForgottenExports: true,
      },
      // The doc comments are written for editors, and don't keep to TSDoc.
      messages: {
        compilerMessageReporting: { default: { logLevel: 'error' } },
        extractorMessageReporting: { default: quiet },
        tsdocMessageReporting: { default: quiet },
      },
    },
  });
}

/** Our own declaration files that an entry point loads. */
function filesOf({ types }) {
  const files = new Set([types]);
  for (const path of files) {
    for (const { fileName } of ts.preProcessFile(fs.readFileSync(path, 'utf8')).importedFiles) {
      const target = join(dirname(path), fileName);
      if (fileName.startsWith('.'))
        files.add(fs.existsSync(`${target}.d.ts`) ? `${target}.d.ts` : join(target, 'index.d.ts'));
    }
  }
  return [...files];
}

/** What an entry point adds to other modules' types, such as its counters in `Stats`. API Extractor leaves these out. */
function augmentationsOf(entry) {
  const printer = ts.createPrinter({ removeComments: true, newLine: ts.NewLineKind.LineFeed });
  const files = filesOf(entry);
  const blocks = files.sort().flatMap((path) => {
    const file = ts.createSourceFile(path, fs.readFileSync(path, 'utf8'), ts.ScriptTarget.Latest);
    return file.statements
      .filter(ts.isModuleDeclaration)
      .map((node) => printer.printNode(ts.EmitHint.Unspecified, node, file));
  });
  return blocks.length === 0 ? '' : `\n### Augmentations\n\n\`\`\`ts\n${blocks.join('\n')}\n\`\`\`\n`;
}

function writeReports() {
  fs.rmSync(SCRATCH, { recursive: true, force: true });
  fs.mkdirSync(CURRENT, { recursive: true });
  const tsc = [require.resolve('typescript/bin/tsc'), '-p', 'tsconfig.build.json', '--emitDeclarationOnly'];
  execFileSync(process.execPath, [...tsc, '--outDir', TYPES], { cwd: ROOT, stdio: 'inherit' });
  const additionalEntryPoints = entries.map(({ types }) => types);
  const compilerState = CompilerState.create(configFor(entries[0]), { additionalEntryPoints });
  for (const entry of entries) {
    const messageCallback = (message) => (message.handled = message.category === 'console');
    const { succeeded } = Extractor.invoke(configFor(entry), { compilerState, localBuild: true, messageCallback });
    if (!succeeded) throw new Error(`API Extractor couldn't write ${entry.report}.`);
    fs.appendFileSync(join(CURRENT, entry.report), augmentationsOf(entry));
  }
}

function main() {
  const { update } = parseArgs({ options: { update: { type: 'boolean' } } }).values;
  writeReports();
  if (update) {
    fs.rmSync(ACCEPTED, { recursive: true, force: true });
    fs.cpSync(CURRENT, ACCEPTED, { recursive: true });
    return console.log(`Wrote ${entries.length} reports to api/.`);
  }
  const diff = ['--no-pager', 'diff', '--no-index', '--ignore-cr-at-eol', 'api', relative(ROOT, CURRENT)];
  if (spawnSync('git', diff, { cwd: ROOT, stdio: 'inherit' }).status !== 0) {
    throw new Error('The public API differs from api/. If you meant that, run: node scripts/api-report.cjs --update');
  }
  console.log(`The ${entries.length} entry points match api/.`);
}

try {
  main();
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
