import type { Action, Cache, Program, Reader, Step } from './program';

// A variant adds one option to a program that has been made without it, so that a seed gives the same schedule in each.

export type Variant = 'verify' | 'copy' | 'maxSize' | 'store';

type Vary = (program: Program, seed: number) => Program;

/** Changes the caches of about three members in four. */
function withCaches(program: Program, seed: number, change: (cache: Cache, pick: number) => Cache): Program {
  const readers = program.readers.map((reader, at) =>
    reader.cache && (seed + at) % 4 > 0 ? { ...reader, cache: change(reader.cache, (seed >> 2) + at) } : reader,
  );
  return { ...program, readers };
}

/**
 * Every change to a program's data is declared, so `verify` must report nothing. A refusal that ended a second run would
 * rightly be reported, so bodies catch those.
 */
function verified(program: Program): Program {
  const isGuarded = (member: string): boolean => program.readers.some(({ name, guard }) => name === member && guard);
  const catching = (step: Step): Step => {
    if ('steps' in step) return { ...step, steps: step.steps.map(catching) };
    return step.do === 'call' && isGuarded(step.member) ? { ...step, catches: true } : step;
  };
  const readers = program.readers.map((reader) => ({ ...reader, steps: reader.steps.map(catching) }));
  return { ...program, verify: true, readers };
}

/** Redis goes by the real clock, so this takes out all that depends on time. A promise can't be stored either. */
function stored(program: Program, seed: number): Program {
  const timeless = ({ cache, steps, ...reader }: Reader, at: number): Reader => {
    const rest = { ...reader, steps: steps.filter((step) => step.do !== 'late') };
    if (cache === undefined) return rest;
    const { max, scope, per, follow, tags } = cache;
    const isStored = reader.async && (seed + at) % 4 > 0;
    // With room for one copy in the process, most hits have to come from Redis.
    const inStore = isStored && ({ store: 'main', ttl: 3_600_000, scope: 'class', max: 1 } as const);
    return { ...rest, cache: { max, scope, per, follow, tags, ...inStore } };
  };
  return {
    ...program,
    hasStore: true,
    readers: program.readers.map(timeless),
    writers: program.writers.map(({ timeout: _, ...writer }) => writer),
    schedule: program.schedule.map((action): Action => (action.do === 'wait' ? { do: 'resumeAll' } : action)),
  };
}

export const VARIANTS: Record<Variant, Vary> = {
  verify: verified,
  copy: (program, seed) => withCaches(program, seed, (cache) => ({ ...cache, copy: true })),
  maxSize: (program, seed) => withCaches(program, seed, (cache, pick) => ({ ...cache, maxSize: 2 + (pick % 4) })),
  store: stored,
};
