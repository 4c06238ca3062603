// Runs one subject in this process and prints its result as JSON. This is the file to profile.
const { parseArgs } = require('node:util');
const { jobsOf } = require('./harness/jobs.cjs');
const { timing } = require('./harness/time.cjs');
const { sectionsFor } = require('./sections/index.cjs');

async function main() {
  const options = { seconds: { type: 'string' }, traces: { type: 'string' }, port: { type: 'string' } };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  const job = jobsOf(sectionsFor(values.traces)).find(({ id }) => id === positionals[0]);
  timing.seconds = Number(values.seconds ?? timing.seconds);
  if (job === undefined || !(timing.seconds > 0)) {
    console.error('Usage: node bench/subject.cjs ID [--seconds N] [--traces DIR]');
    console.error('`npm run bench -- --list` prints the ids.');
    return 2;
  }
  // A whole run gives the port of the server that its subjects share.
  const server = values.port ? undefined : await job.section.startServer?.();
  try {
    console.log(JSON.stringify(await job.run({ port: server?.port ?? Number(values.port) })));
  } finally {
    await server?.stop();
  }
  return 0;
}

// Some peers keep a timer for each entry, so the process wouldn't end by itself.
main().then(
  (code) => process.stdout.write('', () => process.exit(code)),
  (error) => {
    console.error(error);
    process.exit(1);
  },
);
