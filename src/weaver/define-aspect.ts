import { DeclarationError } from '../base/errors';
import { aFunction, aName, findOptionFault, oneOf, optional, type OptionRules, required } from '../base/rules';
import { type Callable, isObject, isStringList } from '../base/values';
import { shared } from '../runtime/copies';
import type { Aspect, Stage } from './aspect';
import { type AroundBody, type Defined, STAGES } from './declarations';
import type { DecoratorFactory } from './decorator-types';
import { applyDecorator, isDecoratorCall } from './dialects';

const PLACEMENTS = ['method', 'getter', 'setter', 'class'];

/** A function, so that a bundle which uses only built-in aspects can drop it. */
const rulesOfAspects = (): OptionRules<Aspect<unknown>> => ({
  name: required(aName),
  wrap: required(aFunction),
  stage: oneOf(...STAGES),
  order: optional('a finite number', Number.isFinite),
  on: optional(
    `a list of: ${PLACEMENTS.join(', ')}`,
    (on) => isStringList(on) && on.every((at) => PLACEMENTS.includes(at)),
  ),
  repeat: oneOf('allow', 'add', 'refuse'),
  options: optional('an object of rules', isObject),
  shorthand: aName,
  waits: aFunction,
  label: aFunction,
  check: aFunction,
  body: aFunction,
  wrapClass: aFunction,
});

/** These count as defined before any other aspect, even where a bundler loads them later. */
const IN_ROOT_ENTRY = ['Cached', 'Evicts', 'Guarded', 'Lazy', 'Logged'];

/** The stages whose aspects keep state under a name that any class may give, such as a lock's. */
const WITH_NAMED_STATE: readonly Stage[] = ['limit', 'lock', 'break'];

const serials = shared('aspect serials', () => ({ next: 0 }));

/**
 * Makes a decorator from an aspect. Like the built-in ones, it works in both dialects, on members and on classes, and
 * with `weave` and `proxy`.
 *
 * @example
 * ```ts
 * const Alert = defineAspect({
 *   name: 'Alert',
 *   wrap: (next, site) => (self, args) => {
 *     pager.send(site.name);
 *     return next(self, args);
 *   },
 * });
 * ```
 */
export function defineAspect<Options = Record<string, unknown>>(
  definition: Aspect<Options>,
): DecoratorFactory<Options> {
  const rules = rulesOfAspects();
  const fault = findOptionFault(definition, rules);
  if (fault !== undefined) throw new DeclarationError(`defineAspect(${definition?.name ?? ''}): ${fault}`);
  // An instance of a class inherits its methods, and they need it as `this`.
  const fields = Object.keys(rules).map((name) => {
    const value: unknown = Reflect.get(definition, name);
    return [name, typeof value === 'function' ? (value as Callable).bind(definition) : value];
  });
  return decoratorFor(withDefaults(Object.fromEntries(fields) as Aspect<Options>));
}

/** `defineAspect` for our own aspects, which every copy of the package takes for the same. It has two more hooks. */
export function defineBuiltIn<Options>(
  definition: Aspect<Options> & Pick<Defined, 'adapter'>,
  aroundBody?: AroundBody<Options>,
): DecoratorFactory<Options> {
  const own = withDefaults(definition, aroundBody);
  const first = shared(`aspect ${own.name}`, () => own);
  // One copy's code handles such state, or a call couldn't enter a lock that it holds through another copy.
  if (WITH_NAMED_STATE.includes(own.stage)) return decoratorFor(first);
  const place = IN_ROOT_ENTRY.indexOf(own.name);
  return decoratorFor({ ...own, serial: place < 0 ? first.serial : place - IN_ROOT_ENTRY.length });
}

function withDefaults<Options>(definition: Aspect<Options>, aroundBody?: AroundBody<Options>): Defined {
  const { stage = 'custom', order = 0, on = ['method', 'getter', 'class'] } = definition;
  return { ...definition, stage, order, on, aroundBody, serial: serials.next++ } as Defined;
}

function decoratorFor<Options>(aspect: Defined): DecoratorFactory<Options> {
  function factory(...args: unknown[]): unknown {
    if (isDecoratorCall(args)) return applyDecorator({ aspect, options: undefined }, args);
    if (args.length > 1)
      throw new DeclarationError(`@${aspect.name} takes one argument. Put the options in one object.`);
    return (...place: unknown[]) => applyDecorator({ aspect, options: args[0], hasArgument: args.length > 0 }, place);
  }
  return factory as DecoratorFactory<Options>;
}
