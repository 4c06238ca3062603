const { join } = require('node:path');
const ts = require('typescript');

const OPTIONS = {
  target: ts.ScriptTarget.ES2022,
  lib: ['lib.es2023.d.ts'],
  module: ts.ModuleKind.Node16,
  moduleDetection: ts.ModuleDetectionKind.Force,
  types: ['node', 'jest'],
  strict: true,
  experimentalDecorators: true,
  esModuleInterop: true,
  skipLibCheck: true,
};
const FOR_JAVASCRIPT = { allowJs: true, checkJs: true, noImplicitAny: false };

const base = ts.createCompilerHost(OPTIONS);
const resolutions = ts.createModuleResolutionCache(__dirname, base.getCanonicalFileName, OPTIONS);
const libraries = new Map();

/** The type errors of a sample. Each gets a program of its own, so that none can lean on another's imports. */
function typeErrors({ code, language, page, line }) {
  const isJavaScript = language === 'js';
  const path = join(__dirname, `sample.${language}`);
  const host = {
    ...base,
    getModuleResolutionCache: () => resolutions,
    getSourceFile(name, version) {
      if (name === path) return ts.createSourceFile(name, code, version);
      if (!libraries.has(name)) libraries.set(name, base.getSourceFile(name, version));
      return libraries.get(name);
    },
  };
  const program = ts.createProgram([path], { ...OPTIONS, noEmit: true, ...(isJavaScript && FOR_JAVASCRIPT) }, host);
  return ts.getPreEmitDiagnostics(program, program.getSourceFile(path)).map(({ file, start, messageText }) => {
    const at = file?.fileName === path ? line + 1 + file.getLineAndCharacterOfPosition(start).line : line;
    return `${page}:${at}: ${ts.flattenDiagnosticMessageText(messageText, '\n')}`;
  });
}

const toCommonJs = (code) =>
  ts.transpileModule(code, { compilerOptions: { ...OPTIONS, module: ts.ModuleKind.CommonJS } }).outputText;

module.exports = { toCommonJs, typeErrors };
