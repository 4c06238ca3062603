// Chooses the subjects, runs each in processes of its own, and prints Markdown.
const { cpus, loadavg } = require('node:os');
const { parseArgs } = require('node:util');
const { jobsOf, select } = require('./harness/jobs.cjs');
const { report } = require('./harness/report.cjs');
const { runJobs } = require('./harness/run.cjs');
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
  const sections = sectionsFor(traces);
  const jobs = select(jobsOf(sections), pattern);
  if (jobs.length === 0) throw new Error(`No subject matches "${only}". --list prints their ids.`);
  return { sections, jobs, traces, runs: Number(runs), list, help };
}

async function benchmark({ sections, jobs, traces, runs }) {
  const machine = `${cpus().length} × ${cpus()[0]?.model.trim()}, load average ${loadavg()[0].toFixed(1)}`;
  console.log(`Node ${process.versions.node}, ${process.platform} ${process.arch}, ${machine} at the start.\n`);
  const { results, skipped, failures } = await runJobs(jobs, { runs, args: traces ? ['--traces', traces] : [] });
  for (const section of sections) process.stdout.write(report(section, results, skipped.get(section)));
  for (const failure of failures) console.error(failure);
  if (failures.length > 0) process.exitCode = 1;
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
  await benchmark(command);
}

module.exports = { main };
if (require.main === module) main();
