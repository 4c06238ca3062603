const { execFile } = require('node:child_process');
const { availableParallelism } = require('node:os');
const { join } = require('node:path');
const { promisify } = require('node:util');

const SUBJECT = join(__dirname, '..', 'subject.cjs');

async function runAlone({ id }, args) {
  const { stdout } = await promisify(execFile)(process.execPath, [SUBJECT, id, ...args], { timeout: 900_000 });
  return JSON.parse(stdout);
}

function showProgress(text) {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
}

/** Other work on the machine can only slow a run down, so the fastest is the truest. */
const fastestRun = (runs) => runs.toSorted((a, b) => a.value - b.value)[0];

/**
 * Runs one process at a time. The subjects take turns, so that a slow spell of the machine falls on all of them and not
 * on every run of one.
 */
async function runInTurns(jobs, runs, args, results) {
  const samples = new Map(jobs.map((job) => [job, []]));
  for (let run = 1; run <= runs; run++) {
    for (const [job, sample] of samples) {
      showProgress(`${job.id}, run ${run}`);
      try {
        sample.push(await runAlone(job, args));
      } catch (error) {
        showProgress('');
        console.error(`${job.id} failed:\n${error.stderr || error.message}`);
        results.set(job.id, { failed: true });
        samples.delete(job);
      }
    }
  }
  for (const [job, sample] of samples) results.set(job.id, fastestRun(sample));
  showProgress('');
}

/** Runs the jobs of one section, with its server if it has one, and adds to `results` by id. */
async function runSection(section, jobs, { runs, traces }, results) {
  const server = await section.startServer?.();
  const args = [...(traces ? ['--traces', traces] : []), ...(server ? ['--port', String(server.port)] : [])];
  try {
    // What isn't timed needs one run, and can share the machine.
    const untimed = jobs.filter((job) => job.section === section && job.row.untimed);
    const work = async () => {
      while (untimed.length > 0) await runInTurns([untimed.pop()], 1, args, results);
    };
    await Promise.all(Array.from({ length: Math.min(4, availableParallelism()) }, work));
    for (const row of section.rows.filter((each) => !each.untimed)) {
      const turns = jobs.filter((job) => job.row === row);
      await runInTurns(turns, runs, args, results);
    }
  } finally {
    await server?.stop();
  }
}

module.exports = { runSection };
