const { execFile } = require('node:child_process');
const { join } = require('node:path');
const { promisify } = require('node:util');

const SUBJECT = join(__dirname, '..', 'subject.cjs');

async function runAlone({ id }, args) {
  const { stdout } = await promisify(execFile)(process.execPath, [SUBJECT, id, ...args], { timeout: 300_000 });
  return JSON.parse(stdout);
}

function showProgress(text) {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
}

/** The run with the median value. Of an even number, it is the lower of the middle two. */
const medianRun = (runs) => runs.toSorted((a, b) => a.value - b.value)[(runs.length - 1) >> 1];

/**
 * Runs one process at a time. A row's subjects take turns, so that a slow spell of the machine falls on all of them
 * and not on every run of one.
 */
async function runJobs(jobs, { runs, args }) {
  const results = new Map();
  const skipped = new Map();
  const failures = [];
  for (const section of new Set(jobs.map((job) => job.section))) skipped.set(section, section.whySkipped?.());

  for (const row of new Set(jobs.map((job) => job.row))) {
    const turns = jobs.filter((job) => job.row === row && !skipped.get(job.section));
    const samples = new Map(turns.map((job) => [job, []]));
    for (let run = 1; run <= (row.once ? 1 : runs); run++) {
      for (const [job, sample] of samples) {
        showProgress(`${job.id}, run ${run}`);
        try {
          sample.push(await runAlone(job, args));
        } catch (error) {
          failures.push(`${job.id} failed:\n${error.stderr || error.message}`);
          results.set(job.id, { failed: true });
          samples.delete(job);
        }
      }
    }
    for (const [job, sample] of samples) results.set(job.id, medianRun(sample));
  }
  showProgress('');
  return { results, skipped, failures };
}

module.exports = { runJobs };
