// Runs one subject in this process and prints its result as JSON. Any of Node's flags can go before it:
//   node --trace-deopt bench/.build/bench/subject.js whole/hit/proxyweave --seconds 3
import { parseArgs } from 'node:util';
import { jobsOf } from './harness/section';
import { timing } from './harness/time';
import { SECTIONS } from './sections';

const OPTIONS = { seconds: { type: 'string' }, traces: { type: 'string' }, port: { type: 'string' } } as const;

async function main(): Promise<number> {
  const { values, positionals } = parseArgs({ options: OPTIONS, allowPositionals: true });
  const [id = ''] = positionals;
  const [sectionId = ''] = id.split('/');
  const section = await SECTIONS.get(sectionId)?.(values.traces);
  const job = section && jobsOf(sectionId, section).find((each) => each.id === id);
  timing.seconds = Number(values.seconds ?? timing.seconds);
  if (job === undefined || !(timing.seconds > 0)) {
    console.error('Usage: node bench/.build/bench/subject.js ID [--seconds N] [--traces DIR]');
    console.error('`npm run bench -- --list` prints the ids.');
    return 2;
  }
  // A whole run gives the port of the server that its subjects share.
  const server = values.port ? undefined : await job.section.startServer?.();
  try {
    console.log(JSON.stringify(await job.row.subjects[job.name]!({ port: server?.port ?? Number(values.port) })));
  } finally {
    await server?.stop();
  }
  return 0;
}

// Some peers keep a timer for each entry, so the process wouldn't end by itself.
main().then(
  (code) => process.stdout.write('', () => process.exit(code)),
  (error: unknown) => {
    console.error(error);
    process.exit(1);
  },
);
