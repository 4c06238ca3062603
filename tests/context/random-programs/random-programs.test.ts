import type { History } from './history';
import type { Mode } from './program';
import { mayBeVerifying } from './rules';
import { explainFinding, PROGRAMS_BY_DEFAULT, search } from './search';
import type { Variant } from './variants';

// PROXYWEAVE_PROGRAMS sets how many programs run in each mode, and PROXYWEAVE_SEED the seed of the first.
const programs = Number(process.env.PROXYWEAVE_PROGRAMS ?? PROGRAMS_BY_DEFAULT);
const firstSeed = Number(process.env.PROXYWEAVE_SEED ?? 1);

const MODES: Mode[] = ['neither', 'follow', 'strict'];

/** Runs programs, and gives the sum of `count` over them. It throws the first that breaks a rule, made small. */
async function check(mode: Mode, variant: Variant | undefined, count: (history: History) => number): Promise<number> {
  let sum = 0;
  const finding = await search({
    mode,
    variant,
    firstSeed,
    programs: variant ? Math.ceil(programs / 5) : programs,
    onHistory: (history) => (sum += count(history)),
  });
  if (finding !== undefined) throw new Error(await explainFinding(finding));
  return sum;
}

jest.setTimeout(120_000 + programs * 200);

test.each(MODES)('under %s, random programs get every answer and every hit that the rules promise', async (mode) => {
  expect(await check(mode, undefined, ({ calls }) => calls.length)).toBeGreaterThan(0);
});

/** Enough to show that an option was in use. A single seed needn't use it. */
const SOME = Math.floor(programs / 50);

describe.each(MODES)('under %s, the rules still hold', (mode) => {
  test('with `verify`, which reports no declared write', async () => {
    const secondRuns = (history: History) => history.runs.filter((run) => mayBeVerifying(history, run)).length;
    expect(await check(mode, 'verify', secondRuns)).toBeGreaterThanOrEqual(SOME);
  });

  test("with `copy`, under which no caller sees another's change", async () => {
    const copies = ({ calls }: History) => calls.filter(({ reader }) => reader.cache?.copy).length;
    expect(await check(mode, 'copy', copies)).toBeGreaterThanOrEqual(SOME);
  });

  test('with `maxSize`, which no cache exceeds', async () => {
    const sized = ({ runs }: History) => runs.filter(({ reader }) => reader.cache?.maxSize).length;
    expect(await check(mode, 'maxSize', sized)).toBeGreaterThanOrEqual(SOME);
  });
});
