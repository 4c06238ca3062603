import { invalidArgument } from '../base/errors';
import { ignore, isThenable } from '../base/promises';
import { show } from '../base/text';
import { tagOf } from '../base/values';
import type { Declared } from '../weaver/aspect';

/** Refuses a generator, and async functions as options, since nothing waits for their answers. */
export function checkFunctions(options: object, { body, fail, fromClass }: Declared, generatorProblem: string): void {
  if (tagOf(body).includes('Generator'))
    fail(`${generatorProblem}${fromClass ? ', or leave it out with `except`' : ''}.`);
  for (const [name, value] of Object.entries(options)) {
    if (tagOf(value) === 'AsyncFunction') fail(`\`${name}\` is an async function, and isn't awaited. Make it sync.`);
  }
}

/** The error for a wrong answer from an option's function. It stands in for the rejection of a promised answer. */
export function badAnswer(member: string, option: string, answer: unknown, wanted: string): Error {
  if (isThenable(answer)) answer.then(undefined, ignore);
  const given = isThenable(answer) ? 'a promise' : show(answer);
  return invalidArgument(`${member}: \`${option}\` returned ${given}. Return ${wanted}.`);
}
