import { DURATION_FORMS, toMilliseconds } from './duration';
import { show } from './text';
import { isStringList } from './values';

/** Judges one option. It returns `true`, or what the option should have been, such as `'a function'`. */
export type OptionRule = (value: unknown) => true | string;

/** A rule for each option. An option without one is unknown. */
export type OptionRules<Options> = { readonly [Name in keyof Options]-?: OptionRule };

/** An option that may be left out, and must otherwise pass `test`. */
export function optional(expected: string, test: (value: unknown) => boolean): OptionRule {
  return (value) => value === undefined || test(value) || expected;
}

/** The same rule, for an option that must be given. */
export function required(rule: OptionRule): OptionRule {
  return (value) => rule(value ?? null);
}

/** The same rule, with a function accepted as well. */
export function orFunction(rule: OptionRule): OptionRule {
  return (value) => {
    const verdict = typeof value === 'function' || rule(value);
    return verdict === true || `${verdict}, or a function`;
  };
}

/** One of a few strings. */
export function oneOf(...choices: string[]): OptionRule {
  return optional(choices.map(show).join(' or '), (value) => choices.includes(value as string));
}

/** A function. */
export const aFunction: OptionRule = /* @__PURE__ */ optional('a function', (value) => typeof value === 'function');

/** `true` or `false`. */
export const aBoolean: OptionRule = /* @__PURE__ */ optional('true or false', (value) => typeof value === 'boolean');

/** A string that isn't empty. */
export const aName: OptionRule = /* @__PURE__ */ optional(
  'a non-empty string',
  (value) => typeof value === 'string' && value !== '',
);

/** A duration. */
export const aDuration: OptionRule = /* @__PURE__ */ optional(DURATION_FORMS, (value) => toMilliseconds(value) >= 0);

/** A whole number from 1, or `Infinity`. */
export const aCount: OptionRule = /* @__PURE__ */ optional(
  'a whole number from 1, or Infinity',
  (value) => value === Infinity || (Number.isInteger(value) && (value as number) >= 1),
);

/** A serializer. */
export const aSerializer: OptionRule = /* @__PURE__ */ optional('an object with `stringify` and `parse`', (value) => {
  const { stringify, parse } = Object(value) as Record<string, unknown>;
  return typeof stringify === 'function' && typeof parse === 'function';
});

/** One string or a list of them. */
export const someStrings: OptionRule = /* @__PURE__ */ optional(
  'a string or a list of strings',
  (value) => typeof value === 'string' || isStringList(value),
);

/** One member name or a list of them. */
export const someMembers: OptionRule = /* @__PURE__ */ optional(
  'a member name or a non-empty list of them',
  (value) => {
    const names: unknown[] = Array.isArray(value) ? value : [value];
    return names.length > 0 && names.every((name) => typeof name === 'string' || typeof name === 'symbol');
  },
);

/** The first thing wrong with an options object, as a sentence that gives the fix; `undefined` if nothing is. */
export function findOptionFault(options: unknown, rules: Readonly<Record<string, OptionRule>>): string | undefined {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    return `the options must be an object, not ${show(options)}.`;
  }
  const known = Object.keys(rules);
  for (const name of Object.keys(options)) {
    if (!known.includes(name)) return `there is no option ${show(name)}. Use one of: ${known.join(', ')}.`;
  }
  for (const name of known) {
    const value: unknown = Reflect.get(options, name);
    const verdict = rules[name]!(value);
    if (verdict !== true) return `\`${name}\` is ${show(value)}. Make it ${verdict}.`;
  }
  return undefined;
}
