import { inspect, type MissReason, startHistory } from 'proxyweave/inspect';
import { listen } from '../../../src/cache/events';
import { isVerifying } from '../../../src/context/verification';
import { History as Listener } from '../../../src/inspect/history/history';
import { generate } from './generator';
import type { History } from './history';
import { currentContext, interpret } from './interpreter';
import type { Mode, Program } from './program';
import { agrees, type Miss } from './reasons';
import { describeSlot } from './rules';
import { Scheduler } from './scheduler';
import type { Service } from './service';
import { VARIANTS } from './variants';

const programs = Number(process.env.PROXYWEAVE_PROGRAMS ?? 100);
const firstSeed = Number(process.env.PROXYWEAVE_SEED ?? 1);

jest.setTimeout(120_000 + programs * 200);

/** All that a program can tell of the library: who got which value and when, what left, and every counter. */
function outcomeOf({ calls, runs, counters }: History): string {
  return JSON.stringify([
    calls.map(({ start, end, answer, isDenied }) => [start, end, answer?.id, isDenied]),
    runs.map(({ start, end, removals }) => [start, end, removals]),
    counters,
  ]);
}

async function run(program: Program, hasHistory: boolean) {
  await new Promise(setImmediate);
  const stop = startHistory();
  // A setup file may have started a history too, which only this can silence. `stop` brings it back.
  if (!hasHistory) listen(undefined);
  const scheduler = new Scheduler();
  const misses: Miss[] = [];
  const { called } = Listener.prototype;
  // Only the moment of the miss is taken from the inside. Its reason comes from `inspect`.
  Listener.prototype.called = function (events, call, outcome, load) {
    called.call(this, events, call, outcome, load);
    if (outcome !== 'miss' || isVerifying()) return;
    const reader = program.readers.find(({ name }) => events.name.split('.').at(-1) === name)!;
    const service = call.self as Service;
    const { args, reason, detail } = inspect(service, reader.name).calls.at(-1)!;
    const slot = { reader, object: service.index, key: args[0] as number };
    misses.push({
      ...slot,
      context: currentContext(),
      at: scheduler.moment + 0.5,
      ms: scheduler.ms,
      reason: reason!,
      detail,
    });
  };
  try {
    const history = await interpret(program, scheduler);
    return { history, misses, outcome: outcomeOf(history) };
  } finally {
    Listener.prototype.called = called;
    stop();
  }
}

test.each<Mode>(['neither', 'follow', 'strict'])(
  'under %s, every miss has a reason that the model agrees with, and the history changes nothing',
  async (mode) => {
    const seen = new Set<MissReason>();
    const disputed: string[] = [];
    for (let seed = firstSeed; seed < firstSeed + programs; seed++) {
      const vary = [VARIANTS.maxSize, VARIANTS.verify][seed % 6];
      const program = vary?.(generate(seed, mode), seed) ?? generate(seed, mode);
      const without = await run(program, false);
      const { history, misses, outcome } = await run(program, true);
      expect([seed, without.misses.length, outcome]).toEqual([seed, 0, without.outcome]);
      expect([seed, misses.length]).toEqual([seed, history.counters.reduce((sum, stats) => sum + stats.misses, 0)]);
      misses.forEach((miss, at) => {
        seen.add(miss.reason);
        if (agrees(history, miss, misses.slice(0, at))) return;
        disputed.push(
          `Seed ${seed}: ${miss.context.user}'s ${describeSlot(miss)} at ${miss.at}: ${miss.reason}: ${miss.detail}`,
        );
      });
    }
    expect(disputed).toEqual([]);
    if (programs >= 100) expect(seen.size).toBeGreaterThanOrEqual(7);
  },
);
