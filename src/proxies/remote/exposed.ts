import { optional } from '../../base/rules';
import { isStringList, parentOf, tagOf } from '../../base/values';
import { shared } from '../../runtime/copies';
import { matchesOf } from '../../registry/look-up';
import { Shell, shellOf } from '../../runtime/stand-in';
import type { BareDecorator, CommonOptions, Decorator } from '../../weaver/decorator-types';
import { defineBuiltIn } from '../../weaver/define-aspect';
import { wovenMemberAt } from '../../weaver/install';
import type { Member } from '../../weaver/member';

/** The options of `@Exposed`. */
export interface ExposedOptions extends CommonOptions {
  /** The names of the parameters, in order, for requests that give `params` by name. Default: one object argument. */
  params?: readonly string[] | undefined;
}

/** An exposed method. */
export interface Exposure {
  /** The method's name in the registry. */
  readonly name: string;
  readonly params: readonly string[] | undefined;
}

// The aspect's declarations are known by this object, since any aspect may share its name.
const RULES = /* @__PURE__ */ shared('exposed rules', () => ({
  params: optional('a list of distinct names', (names) => isStringList(names) && new Set(names).size === names.length),
}));

/**
 * Lets `serve` reach a method, or, on a class, all of its methods.
 *
 * @example
 * ```ts
 * @Exposed()
 * @Guarded({ roles: ['support'] })
 * async findUser(id: string) {}
 * ```
 */
export const Exposed: ((options?: ExposedOptions) => Decorator) & BareDecorator = defineBuiltIn<
  Pick<ExposedOptions, 'params'>
>({
  name: 'Exposed',
  on: ['method', 'class'],
  options: RULES,
  check({ params }, { kind, body, fromClass, fail }) {
    if (kind === 'class' && params !== undefined) fail('`params` names the parameters of one method. Move it there.');
    if (tagOf(body).endsWith('GeneratorFunction')) {
      fail(`a generator can't be sent. ${fromClass ? 'Leave it out with `except`' : 'Return an array'}.`);
    }
  },
  wrap: (next) => next,
});

function exposureOf(member: Member | undefined): Exposure | undefined {
  // A class-level decorator weaves an inherited method anew, and it is still the method that the parent exposed.
  for (let source = member; source !== undefined; source = source.ancestry?.member) {
    const declaration = source.declarations().findLast(({ aspect }) => aspect.options === RULES);
    if (declaration !== undefined)
      return { name: member!.name, params: (declaration.options as ExposedOptions).params };
  }
  return undefined;
}

/** True for a function that stands in front of the prototype's method without being another: a bound copy or a spy. */
function isAlias(value: unknown, key: string): boolean {
  return typeof value === 'function' && (value.name === `bound ${key}` || '_isMockFunction' in value);
}

function exposureOn(object: object, key: string): Exposure | undefined {
  const hasAlias = isAlias(Reflect.getOwnPropertyDescriptor(object, key)?.value, key);
  return exposureOf(wovenMemberAt(object, key) ?? (hasAlias ? wovenMemberAt(parentOf(object), key) : undefined));
}

/**
 * The method called `key`, if it is exposed. An override has none of its parent's guards, so it isn't exposed unless
 * it says so itself. A lazy service is built only where its class can't give the answer no.
 */
export function findExposure(service: object, key: string): Exposure | undefined {
  const shell = shellOf(service);
  if (shell === undefined) return exposureOn(service, key);
  const { overlay, prototype } = Shell.kind(shell);
  const overlaid = overlay && exposureOn(overlay, key);
  if (overlaid !== undefined || (prototype && exposureOn(prototype, key) === undefined)) return overlaid;
  return findExposure(Shell.load(shell), key);
}

/** False if it is certain that no request could reach the service. It builds nothing. */
export function mayExposeAny(service: object): boolean {
  for (let shell = shellOf(service); shell !== undefined; shell = shellOf(Shell.peek(shell))) {
    if (Shell.peek(shell) === undefined && Shell.kind(shell).prototype === undefined) return true;
  }
  // A class's instance methods can't be called on the class.
  return matchesOf(service).some(({ listing, subject }) => subject.self && exposureOf(listing as Member));
}
