import { DeclarationError } from '../base/errors';
import { aFunction, aName, findOptionFault, oneOf, optional, type OptionRules, required } from '../base/rules';
import { type Callable, isObject, isStringList } from '../base/values';
import type { Aspect } from './aspect';
import { type AroundBody, type Defined, STAGES } from './declarations';
import type { DecoratorFactory } from './decorator-types';
import { applyDecorator, isDecoratorCall } from './dialects';

const PLACEMENTS = ['method', 'getter', 'setter', 'class'];

const RULES: OptionRules<Aspect<unknown>> = {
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
};

let serial = 0;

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
  return defineBuiltIn(definition);
}

/** `defineAspect`, with the hook that isn't public. */
export function defineBuiltIn<Options>(
  definition: Aspect<Options>,
  aroundBody?: AroundBody<Options>,
): DecoratorFactory<Options> {
  const fault = findOptionFault(definition, RULES);
  if (fault !== undefined) throw new DeclarationError(`defineAspect(${definition?.name ?? ''}): ${fault}`);
  const { stage = 'custom', order = 0, on = ['method', 'getter', 'class'] } = definition;
  // An instance of a class inherits its methods, and they need it as `this`.
  const fields = Object.keys(RULES).map((name) => {
    const value: unknown = Reflect.get(definition, name);
    return [name, typeof value === 'function' ? (value as Callable).bind(definition) : value];
  });
  const aspect = { ...Object.fromEntries(fields), stage, order, on, aroundBody, serial: serial++ } as Defined;

  function factory(...args: unknown[]): unknown {
    if (isDecoratorCall(args)) return applyDecorator({ aspect, options: undefined }, args);
    if (args.length > 1)
      throw new DeclarationError(`@${aspect.name} takes one argument. Put the options in one object.`);
    return (...place: unknown[]) => applyDecorator({ aspect, options: args[0], hasArgument: args.length > 0 }, place);
  }
  return factory as DecoratorFactory<Options>;
}
