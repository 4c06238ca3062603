// Transformers that turn a compiled source file into an ES module which Node can load and a bundler can shake.
const ts = require('typescript');

const { factory } = ts;

/** The parts of an expression that a bundler must assume to have an effect when they are evaluated. */
function effectsIn(node) {
  if (ts.isFunctionLike(node)) return [];
  const isEffect =
    ts.isCallLikeExpression(node) ||
    ts.isAccessExpression(node) ||
    ts.isBinaryExpression(node) ||
    ts.isTemplateExpression(node) ||
    ts.isSpreadElement(node) ||
    ts.isSpreadAssignment(node);
  const effects = isEffect ? [node] : [];
  ts.forEachChild(node, (child) => void effects.push(...effectsIn(child)));
  return effects;
}

function asPure(value) {
  const effects = effectsIn(value);
  if (effects.length === 0) return value;
  // The annotation covers one call, and not its arguments.
  const isLoneCall = effects.length === 1 && ts.isCallOrNewExpression(value);
  const later = () => factory.createArrowFunction(undefined, undefined, [], undefined, undefined, value);
  const call = isLoneCall ? value : factory.createCallExpression(later(), undefined, []);
  return ts.addSyntheticLeadingComment(call, ts.SyntaxKind.MultiLineCommentTrivia, ' @__PURE__ ');
}

/** Lets a bundler drop any top-level variable that nothing reads. An effect that must stay has to be a statement. */
const markPure = (context) => (file) => {
  const visit = (node) => {
    if (ts.isVariableStatement(node) || ts.isVariableDeclarationList(node)) {
      return ts.visitEachChild(node, visit, context);
    }
    if (!ts.isVariableDeclaration(node) || node.initializer === undefined) return node;
    return factory.updateVariableDeclaration(node, node.name, undefined, undefined, asPure(node.initializer));
  };
  return ts.visitEachChild(file, visit, context);
};

/** Replaces the `require` of an optional peer by an import, so that a bundler gives us the application's own copy. */
const importPeers = (context) => (file) => {
  const imports = [];
  const visit = (node) => {
    const isRequire =
      ts.isCallExpression(node) && ts.isIdentifier(node.expression) && node.expression.text === 'require';
    if (!isRequire) return ts.visitEachChild(node, visit, context);
    const name = factory.createUniqueName('peer');
    const clause = factory.createImportClause(undefined, undefined, factory.createNamespaceImport(name));
    imports.push(factory.createImportDeclaration(undefined, clause, node.arguments[0]));
    return name;
  };
  const { statements } = ts.visitEachChild(file, visit, context);
  return factory.updateSourceFile(file, [...imports, ...statements]);
};

module.exports = { importPeers, markPure };
