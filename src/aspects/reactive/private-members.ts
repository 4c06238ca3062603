import { type Callable, ensure, isRootPrototype, parentOf, tagOf } from '../../base/values';

// `#private` members as they are written, and as tsc, Babel, swc and esbuild compile them for older targets.
const USES_PRIVATE =
  /\.\s*#[\p{ID_Start}_$]|#[\w$]+\s+in\b|_class_?private_?(static_?)?(field|method)|__private(get|set|wrapper|method|in)\b/iu;
const USES_PARENT = /\bsuper\s*[.[]|\.prototype\.\w+\.(call|apply)\(/;

/** A method or accessor that fails when `this` is a Proxy. */
export interface PrivateMember {
  readonly key: string | symbol;
  readonly descriptor: PropertyDescriptor;
}

const found = /* @__PURE__ */ new WeakMap<object, readonly PrivateMember[]>();

function sourceOf(value: unknown): string {
  return typeof value === 'function' ? Function.prototype.toString.call(value as Callable) : '';
}

function search(prototype: object): PrivateMember[] {
  const chain: object[] = [];
  for (let at: object | null = prototype; at !== null && !isRootPrototype(at); at = parentOf(at)) chain.push(at);
  const classSources = chain.map((holder) => sourceOf(Reflect.getOwnPropertyDescriptor(holder, 'constructor')?.value));
  // A Map's or a Set's own methods need the real object too.
  const parentMayFail =
    classSources.some((source) => USES_PRIVATE.test(source)) || ['Map', 'Set'].includes(tagOf(prototype));
  const seen = new Set<string | symbol>(['constructor']);
  return chain.flatMap((holder, depth) => {
    const classSource = classSources[depth]!;
    const hasPrivate = USES_PRIVATE.test(classSource);
    const mayFail = (source: string): boolean =>
      USES_PRIVATE.test(source) ||
      (parentMayFail && USES_PARENT.test(source)) ||
      // A decorator's wrapper hides the body.
      (hasPrivate && !classSource.includes(source));
    return Reflect.ownKeys(holder).flatMap((key) => {
      if (seen.has(key)) return [];
      seen.add(key);
      const descriptor = Reflect.getOwnPropertyDescriptor(holder, key)!;
      return Object.values(descriptor).map(sourceOf).some(mayFail) ? [{ key, descriptor }] : [];
    });
  });
}

/** The members of a class that can't run behind a Proxy. Only their source tells, since a trial run has effects. */
export function privateMembersOf(prototype: object): readonly PrivateMember[] {
  return ensure(found, prototype, () => search(prototype));
}
