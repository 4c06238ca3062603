// Chooses the subjects, runs each in processes of its own, and prints Markdown.
import { spawnSync } from 'node:child_process';
import { cpus, loadavg } from 'node:os';
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { buildCommit, commitOf } from './harness/other-build';
import { type RunOptions, runSection, scriptFor } from './harness/run';
import { type Job, jobsOf, OTHER_BUILD, type SampleOf } from './harness/section';
import { SECTIONS } from './sections';

const USAGE = `Usage: npm run bench -- [options]
  --only PATTERN  the subjects whose id (section/row/subject) matches this regular expression
  --list          print the ids and run nothing
  --runs N        processes for each timed subject (default: 3 or 5, by section)
  --seconds N     how long each process measures for (default 0.3; slow calls get a multiple)
  --traces DIR    also replay every trace in this folder
  --against REV   also build this git revision, and measure it as the subject "${OTHER_BUILD}"
  --profile ID    run one subject in the foreground under node --cpu-prof, and write bench/.build/subject.cpuprofile`;

const OPTIONS = {
  only: { type: 'string', default: '' },
  list: { type: 'boolean' },
  runs: { type: 'string' },
  seconds: { type: 'string' },
  traces: { type: 'string' },
  against: { type: 'string' },
  profile: { type: 'string' },
  help: { type: 'boolean' },
} as const;

interface Command extends Omit<RunOptions, 'otherBuild'> {
  readonly action: 'help' | 'list' | 'profile' | 'run';
  readonly jobs: readonly Job[];
  readonly commit: string | undefined;
}

async function readCommand(): Promise<Command> {
  const { only, list, runs, traces, against, profile, help, ...rest } = parseArgs({ options: OPTIONS }).values;
  const seconds = rest.seconds ?? (profile && '3');
  if (runs !== undefined && !/^[1-9]\d*$/.test(runs))
    throw new Error(`--runs must be a whole number from 1, not "${runs}".`);
  if (seconds !== undefined && !(Number(seconds) > 0)) throw new Error(`--seconds must be above 0, not "${seconds}".`);
  const pattern = new RegExp(only);
  // npm runs scripts in the package's folder, and leaves the user's in INIT_CWD.
  const folder = traces === undefined ? undefined : resolve(process.env.INIT_CWD ?? '', traces);
  const commit = against === undefined ? undefined : commitOf(against);

  const all: Job[] = [];
  for (const [id, load] of SECTIONS) all.push(...jobsOf(id, await load(folder)));
  const jobs = all
    .filter(({ name }) => name !== OTHER_BUILD || commit !== undefined)
    .filter(({ id }) => (profile === undefined ? pattern.test(id) : id === profile));
  if (jobs.length === 0) throw new Error(`No subject matches "${profile ?? only}". --list prints their ids.`);
  return {
    action: help ? 'help' : list ? 'list' : profile ? 'profile' : 'run',
    jobs,
    commit,
    runs: runs === undefined ? undefined : Number(runs),
    args: [...(folder ? ['--traces', folder] : []), ...(seconds ? ['--seconds', seconds] : [])],
  };
}

function profile(job: Job, { args, otherBuild }: RunOptions): void {
  const flags = ['--cpu-prof', `--cpu-prof-dir=${resolve(__dirname, '..')}`, '--cpu-prof-name=subject.cpuprofile'];
  const { status } = spawnSync(process.execPath, [...flags, scriptFor(job, otherBuild), job.id, ...args], {
    stdio: 'inherit',
  });
  process.exitCode = status ?? 1;
}

async function benchmark({ jobs, commit }: Command, options: RunOptions): Promise<void> {
  const machine = `${cpus().length} × ${cpus()[0]?.model.trim()}, load average ${loadavg()[0]!.toFixed(1)}`;
  console.log(`Node ${process.versions.node}, ${process.platform} ${process.arch}, ${machine} at the start.`);
  console.log('A figure is the median of its processes. A ratio is taken in each round: median (lowest–highest).');
  if (commit !== undefined) console.log(`The other build is ${commit}, with default settings.`);
  for (const section of new Set(jobs.map((job) => job.section))) {
    console.log(`\n## ${section.title}\n`);
    const whySkipped = section.whySkipped?.();
    if (whySkipped !== undefined) {
      console.log(`Skipped: ${whySkipped}`);
      continue;
    }
    const own = jobs.filter((job) => job.section === section);
    const samples = await runSection(section, own, options);
    const sampleOf: SampleOf = (row, name) => samples.get(own.find((job) => job.row === row && job.name === name)!);
    console.log(`${section.table([...new Set(own.map(({ row }) => row))], sampleOf)}\n\n${section.note}`);
    if ([...samples.values()].some((sample) => sample.length === 0)) process.exitCode = 1;
  }
}

async function run(command: Command): Promise<void> {
  const { action, jobs, commit } = command;
  if (action === 'help') return console.log(USAGE);
  if (action === 'list') return console.log(jobs.map(({ id }) => id).join('\n'));
  // Exiting, unlike dying of the signal, runs the hooks that stop a server and remove the other build.
  process.once('SIGINT', () => process.exit(130)).once('SIGTERM', () => process.exit(143));
  const otherBuild = jobs.some(({ name }) => name === OTHER_BUILD) ? buildCommit(commit!) : undefined;
  const options = { ...command, otherBuild };
  return action === 'profile' ? profile(jobs[0]!, options) : benchmark(command, options);
}

void readCommand().then(run, (error: Error) => {
  console.error(`${error.message}\n\n${USAGE}`);
  process.exitCode = 2;
});
