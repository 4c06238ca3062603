// Chooses the subjects, runs each in processes of its own, and prints Markdown.
const { cpus, loadavg } = require('node:os');
const { resolve } = require('node:path');
const { parseArgs } = require('node:util');
const { jobsOf, select } = require('./harness/jobs.cjs');
const { report } = require('./harness/report.cjs');
const { runSection } = require('./harness/run.cjs');
const { sectionsFor } = require('./sections/index.cjs');

const USAGE = `Usage: npm run bench -- [--only PATTERN] [--traces DIR] [--runs N] [--list]
  --only PATTERN  the subjects whose id (section/row/subject) matches this regular expression
  --traces DIR    also replay every trace in this folder
  --runs N        processes for each timed subject (default 3)
  --list          print the ids and run nothing`;

const OPTIONS = {
  only: { type: 'string', default: '' },
  traces: { type: 'string' },
  runs: { type: 'string', default: '3' },
  list: { type: 'boolean' },
  help: { type: 'boolean' },
};

function readCommand() {
  const { only, traces, runs, list, help } = parseArgs({ options: OPTIONS }).values;
  if (!/^[1-9]\d*$/.test(runs)) throw new Error(`--runs must be a whole number from 1, not "${runs}".`);
  const pattern = new RegExp(only);
  // npm runs scripts in the package's folder, and leaves the user's in INIT_CWD.
  const folder = traces === undefined ? undefined : resolve(process.env.INIT_CWD ?? '', traces);
  const jobs = select(jobsOf(sectionsFor(folder)), pattern);
  if (jobs.length === 0) throw new Error(`No subject matches "${only}". --list prints their ids.`);
  return { jobs, traces: folder, runs: Number(runs), list, help };
}

async function benchmark({ jobs, ...settings }) {
  const machine = `${cpus().length} × ${cpus()[0]?.model.trim()}, load average ${loadavg()[0].toFixed(1)}`;
  console.log(`Node ${process.versions.node}, ${process.platform} ${process.arch}, ${machine} at the start.\n`);
  const results = new Map();
  for (const section of new Set(jobs.map((job) => job.section))) {
    const whySkipped = section.whySkipped?.();
    if (!whySkipped) await runSection(section, jobs, settings, results);
    console.log(`## ${section.title}\n\n${whySkipped ? `Skipped: ${whySkipped}` : report(section, results)}\n`);
  }
  if ([...results.values()].some(({ failed }) => failed)) process.exitCode = 1;
}

/** Reads the command line, calls `prepare` if there is something to run, and runs it. */
async function main(prepare) {
  let command;
  try {
    command = readCommand();
  } catch (error) {
    console.error(`${error.message}\n\n${USAGE}`);
    process.exitCode = 2;
    return;
  }
  if (command.help) return console.log(USAGE);
  if (command.list) return console.log(command.jobs.map(({ id }) => id).join('\n'));
  prepare?.();
  // Exiting, unlike dying of the signal, runs the hook that stops a server.
  process.once('SIGINT', () => process.exit(130)).once('SIGTERM', () => process.exit(143));
  await benchmark(command);
}

module.exports = { main };
if (require.main === module) main();
