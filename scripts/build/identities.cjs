// Lets the copies of the package in one process recognise each other's error classes and aspects. The build does it,
// so that a new one can't be forgotten, and a minifier's renaming changes nothing.
const ts = require('typescript');

const { factory } = ts;

/** Whether a class is `ProxyweaveError`, or descends from it. */
function isOurError(node, checker) {
  const descends = (type) => type.symbol?.name === 'ProxyweaveError' || (type.getBaseTypes() ?? []).some(descends);
  return ts.isClassDeclaration(node) && descends(checker.getTypeAtLocation(node));
}

/** Adds the field that `ProxyweaveError[Symbol.hasInstance]` compares. */
function withId(node) {
  const isStatic = [factory.createModifier(ts.SyntaxKind.StaticKeyword)];
  const name = factory.createStringLiteral(node.name.text);
  const id = factory.createPropertyDeclaration(isStatic, 'proxyweaveId', undefined, undefined, name);
  const { modifiers, typeParameters, heritageClauses, members } = node;
  return factory.updateClassDeclaration(node, modifiers, node.name, typeParameters, heritageClauses, [id, ...members]);
}

/** A transformer that gives each of our error classes its id. */
const markErrors = (checker) => () => (file) =>
  factory.updateSourceFile(
    file,
    file.statements.map((node) => (isOurError(node, checker) ? withId(node) : node)),
  );

/** Makes the aspects of a source file built-in ones: what users import as `defineAspect` is for their own. */
const markAspects = (source) =>
  source.replace(
    /^(import \{[^}]*)\bdefineAspect\b(?=[^}]*\} from '[^']*\/define-aspect')/m,
    '$1defineBuiltIn as defineAspect',
  );

module.exports = { markAspects, markErrors };
