import { isRootPrototype, parentOf } from '../../base/values';

// No reflection shows private members, so they are looked for in the class's source.

const COMMENT_OR_STRING = /\/\/.*|\/\*[^]*?\*\/|'(?:\\.|[^'\\\n])*'|"(?:\\.|[^"\\\n])*"/g;
const PRIVATE_USE = /\.(#[\p{ID_Continue}$]+)/gu;
const STATIC_PRIVATE = /\bstatic\s*(?:(?:async|get|set|accessor)\s*)?\*?\s*(#[\p{ID_Continue}$]+)/gu;
/** The helpers that TypeScript, Babel, swc and esbuild write in place of `this.#name` for older targets. */
const COMPILED_USE = /(?:_class_?private_?(?:field|method)\w*|__private(?:Get|Set|Add|Method))\)?\(this\b/i;

function hasPrivateMembers(source: string): boolean {
  const code = source.replace(COMMENT_OR_STRING, '');
  const statics = new Set(Array.from(code.matchAll(STATIC_PRIVATE), ([, name]) => name));
  return COMPILED_USE.test(code) || [...code.matchAll(PRIVATE_USE)].some(([, name]) => !statics.has(name));
}

/** Why an object made on this prototype with no constructor wouldn't work, as far as that can be told. */
export function hiddenStateOf(prototype: object): string | undefined {
  for (let at: object | null = prototype; at !== null && !isRootPrototype(at); at = parentOf(at)) {
    const Class: unknown = Reflect.getOwnPropertyDescriptor(at, 'constructor')?.value;
    if (typeof Class !== 'function') continue;
    const source = Function.prototype.toString.call(Class);
    if (/^function \w+\(\) \{\s*\[native code\]/.test(source)) return `is built on ${Class.name}`;
    if (hasPrivateMembers(source)) return 'has #private members';
  }
  return undefined;
}
