import type { Program } from './program';

/** The fields without which a program has no meaning. Any other, and any item of a list, may go. */
const NEEDED = new Set(
  'mode hasStore readers writers schedule name async steps evicts do member by user policy ms which'.split(' '),
);

/** Each value that has one thing less. */
function* smaller(value: unknown): Generator<unknown> {
  if (Array.isArray(value)) {
    for (let at = value.length - 1; at >= 0; at--) yield value.toSpliced(at, 1);
    for (const [at, item] of value.entries()) for (const less of smaller(item)) yield value.with(at, less);
  } else if (typeof value === 'object' && value !== null) {
    for (const [name, field] of Object.entries(value).reverse()) {
      const { [name]: _, ...rest } = value as Record<string, unknown>;
      if (!NEEDED.has(name) && !(name === 'tag' && 'do' in value)) yield rest;
      for (const less of smaller(field)) yield { ...value, [name]: less };
    }
  }
}

/** Takes things out of a program for as long as it still fails. */
export async function shrink(program: Program, fails: (program: Program) => Promise<boolean>): Promise<Program> {
  // It goes round the candidates, and doesn't start again after a success, since those before have just been tried.
  let candidates = [...smaller(program)] as Program[];
  for (let at = 0, tried = 0; tried < candidates.length;) {
    const candidate = candidates[(at %= candidates.length)]!;
    if (await fails(candidate)) [program, candidates, tried] = [candidate, [...smaller(candidate)] as Program[], 0];
    else [at, tried] = [at + 1, tried + 1];
  }
  return program;
}
