import { explainFinding, PROGRAMS_BY_DEFAULT, search } from './search';

// PROXYWEAVE_PROGRAMS sets how many programs run in each mode, and PROXYWEAVE_SEED the seed of the first.
const programs = Number(process.env.PROXYWEAVE_PROGRAMS ?? PROGRAMS_BY_DEFAULT);
const firstSeed = Number(process.env.PROXYWEAVE_SEED ?? 1);

test.each(['follow', 'strict'] as const)(
  'under %s, random programs get every answer and every hit that the rules promise',
  async (mode) => {
    let calls = 0;
    const finding = await search({ mode, firstSeed, programs, onHistory: (seen) => (calls += seen.calls.length) });

    if (finding !== undefined) throw new Error(await explainFinding(finding));
    expect(calls).toBeGreaterThan(0);
  },
  120_000 + programs * 200,
);
