const COMMENT_OR_TEXT = /\/\/.*|\/\*[^]*?\*\/|(["'`])(?:\\[^]|(?!\1)[^\\])*\1/g;
// A name, as `this.name =`, as `name =`, or as the `(this, "name",` that esbuild and Babel make of a field.
const FIELD = /(?:\bthis\.([\w$]+)\s*=|(?<![\w$#.]|\bstatic\s+)([\w$]+)\s*=|\(this,\s*["']([\w$]+)["'],)\s*/g;
// Standard decorators and coverage tools put a call of their own first, as in `(count(), () => {})`.
const FUNCTION =
  /^(?:\((?:[^(),]|\([^()]*\))*,\s*)*(?:async\b\s*)?(?:function\b|(?:[\w$]+|\((?:[^()]|\([^()]*\))*\))\s*=>)/;

function depthAtEndOf(code: string): number {
  return code.split(/[{([]/).length - code.split(/[})\]]/).length;
}

/**
 * The fields of a class that are written as functions. A class has no list of its fields, and constructing it could do
 * anything, so they are read from its source. That misses a field whose function is made elsewhere.
 */
export function functionFieldsOf(owner: object): string[] {
  const source = Function.prototype.toString.call(owner);
  const code = source.replace(COMMENT_OR_TEXT, (text) => (/^["'][\w$]+["']$/.test(text) ? text : ' '));
  return [...code.matchAll(FIELD)].flatMap(({ 0: whole, 1: assigned, 2: declared, 3: defined, index }) => {
    if (!FUNCTION.test(code.slice(index + whole.length))) return [];
    // Any deeper, `name =` sets a variable.
    return assigned ?? defined ?? (depthAtEndOf(code.slice(0, index)) === 1 ? declared! : []);
  });
}
