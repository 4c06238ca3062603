import { inspect } from 'node:util';
import { generate } from './generator';
import type { History, Symptom, Violation } from './history';
import { interpret } from './interpreter';
import { judge } from './oracle';
import type { Mode, Program } from './program';
import { describeCall, describeRun } from './rules';
import { Scheduler } from './scheduler';
import { shrink } from './shrink';
import { type Variant, VARIANTS } from './variants';

/** How many programs the test runs in each mode. */
export const PROGRAMS_BY_DEFAULT = 300;

type Prepare = () => Scheduler | Promise<Scheduler>;

const onFakeClock: Prepare = () => new Scheduler();

export interface Search {
  readonly mode: Mode;
  readonly variant?: Variant | undefined;
  readonly firstSeed: number;
  readonly programs: number;
  /** The one symptom to look for. Default: any. */
  readonly symptom?: Symptom;
  /** Prepares for one run of a program, and gives what schedules it. Default: the fake clock. */
  readonly prepare?: Prepare;
  readonly onHistory?: (history: History) => void;
}

export interface Finding extends Violation {
  readonly seed: number;
  readonly program: Program;
}

async function run(program: Program, prepare = onFakeClock): Promise<History> {
  // Lets the event loop turn, which a program never does.
  await new Promise(setImmediate);
  return interpret(program, await prepare());
}

/** Runs the programs of some seeds, and gives the first that breaks a rule. */
export async function search({
  mode,
  variant,
  firstSeed,
  programs,
  symptom,
  prepare,
  onHistory,
}: Search): Promise<Finding | undefined> {
  for (let seed = firstSeed; seed < firstSeed + programs; seed++) {
    const program = variant ? VARIANTS[variant](generate(seed, mode), seed) : generate(seed, mode);
    const history = await run(program, prepare);
    onHistory?.(history);
    const violation = judge(history).find((each) => each.symptom === (symptom ?? each.symptom));
    if (violation !== undefined) return { ...violation, seed, program };
  }
}

const show = (value: unknown): string => inspect(value, { depth: null, breakLength: Infinity, compact: true });

function timeline({ calls, runs, evictions, writes }: History): string[] {
  const outcome = ({ answer, isDenied }: History['calls'][number]): string =>
    isDenied ? 'denied' : answer ? describeRun(answer) : 'nothing';
  const events = [
    ...calls.map((call) => ({ ...call, text: `call ${describeCall(call)} → ${outcome(call)}` })),
    ...runs.map((each) => ({ ...each, text: `${describeRun(each)}${each.failure ? ', which fails' : ''}` })),
    ...evictions.map(({ target, ...span }) => ({
      ...span,
      text: `evict ${'tag' in target ? target.tag : target.reader.name}`,
    })),
    ...writes.map((write) => ({ ...write, text: `write ${write.writer.name}, whose body ends at ${write.body?.end}` })),
  ];
  return events.sort((a, b) => a.start - b.start).map(({ start, end, text }) => `${start}–${end} ${text}`);
}

/** Shrinks a finding's program, and tells what it is and what went wrong in it. */
export async function explainFinding({ seed, symptom, program, message }: Finding, prepare?: Prepare): Promise<string> {
  const find = (history: History): Violation | undefined => judge(history).find((each) => each.symptom === symptom);
  // Taking a part out may leave a program that misuses the library.
  const isSound = ({ surprises }: History): boolean => surprises.every((error) => message.includes(String(error)));
  const small = await shrink(program, (candidate) =>
    run(candidate, prepare).then(
      (history) => isSound(history) && find(history) !== undefined,
      () => false,
    ),
  );
  const history = await run(small, prepare);
  const { readers, writers, schedule, ...settings } = small;
  const section = (title: string, lines: string[]): string[] => [title, ...lines.map((line) => `  ${line}`)];
  return [
    `Seed ${seed}, ${show(settings)}: ${symptom}: ${find(history)?.message ?? message}.`,
    ...section('Members:', [...readers, ...writers].map(show)),
    ...section('Schedule:', schedule.map(show)),
    ...section('What happened, by moment:', timeline(history)),
  ].join('\n');
}
