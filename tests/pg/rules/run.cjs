// Takes each rule out of the adapter in turn, and expects the random programs to get a wrong answer or lose a hit.
//
//   node tests/pg/rules/run.cjs [PATTERN]
const { execFile } = require('node:child_process');
const { rmSync } = require('node:fs');
const { join } = require('node:path');
const { bundle, ROOT } = require('../bundle.cjs');
const RULES = require('./rules.cjs');

const MOST_PROGRAMS = Number(process.env.PROXYWEAVE_PG_PROGRAMS ?? 300);
const PROGRAM = join(ROOT, `.build/pg/search-${process.pid}.cjs`);
const WRONG_ANSWER = 1;

let server;

function search(first, count) {
  const args = [PROGRAM, JSON.stringify(server.connection), first, count];
  return new Promise((resolve) =>
    execFile(process.execPath, args, (error, stdout, stderr) =>
      resolve({ status: error?.code ?? 0, stdout: stdout + stderr }),
    ),
  );
}

/** Gives the seed whose program noticed, or throws. */
async function takeOut({ file, from, to, seed }) {
  let edits = 0;
  await bundle(join(__dirname, 'search.ts'), PROGRAM, (path, text) => {
    if (path !== join(ROOT, 'src/pg', file)) return text;
    edits = text.split(from).length - 1;
    return text.replace(from, () => to);
  });
  if (edits !== 1) throw new Error(`its text occurs ${edits} times in ${file}`);
  const { status, stdout } = await search(seed, MOST_PROGRAMS);
  if (status !== WRONG_ANSWER) throw new Error(status === 0 ? 'no program noticed' : stdout);
  return Number(/^Seed (\d+)/.exec(stdout)[1]);
}

async function main(pattern) {
  const seeds = new Set();
  await bundle(join(__dirname, 'server.ts'), PROGRAM);
  ({ server } = require(PROGRAM));
  await server.start();
  for (const [name, rule] of Object.entries(RULES).filter(([each]) => pattern.test(each))) {
    try {
      const seed = await takeOut(rule);
      seeds.add(seed);
      console.log(`noticed by seed ${seed}: ${name}`);
    } catch (error) {
      process.exitCode = 1;
      console.log(`NOT NOTICED: ${name}: ${error.message}`);
    }
  }
  // A program that also fails with every rule in place would prove nothing.
  await bundle(join(__dirname, 'search.ts'), PROGRAM);
  for (const seed of seeds) {
    const { status, stdout } = await search(seed, 1);
    if (status === 0) continue;
    process.exitCode = 1;
    console.log(`FAILS WITH EVERY RULE: ${stdout}`);
  }
  await server.stop();
  rmSync(PROGRAM);
  console.log(
    process.exitCode
      ? 'Failed.'
      : 'The programs noticed each rule that was taken out, and pass with all of them in place.',
  );
}

void main(new RegExp(process.argv[2] ?? ''));
