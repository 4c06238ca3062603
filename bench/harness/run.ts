import { execFile } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { type Job, OTHER_BUILD, type Result, type Section } from './section';

export interface RunOptions {
  readonly runs: number | undefined;
  /** What every subject's process is given. */
  readonly args: readonly string[];
  /** The folder of the benchmark's copy that uses the other build. */
  readonly otherBuild: string | undefined;
}

/** The file that runs a job. */
export function scriptFor({ name }: Job, otherBuild: string | undefined): string {
  return join(name === OTHER_BUILD ? otherBuild! : join(__dirname, '..'), 'subject.js');
}

function showProgress(text: string): void {
  if (process.stderr.isTTY) process.stderr.write(`\r\x1b[K${text}`);
}

/** Runs the jobs of one section, with its server if it has one. A job that fails has no results. */
export async function runSection(
  section: Section,
  jobs: readonly Job[],
  options: RunOptions,
): Promise<Map<Job, Result[]>> {
  const samples = new Map<Job, Result[]>();
  const server = await section.startServer?.();
  const args = [...options.args, ...(server ? ['--port', String(server.port)] : [])];

  async function runOnce(job: Job): Promise<void> {
    if (samples.get(job)?.length === 0) return;
    showProgress(job.id);
    try {
      const command = [scriptFor(job, options.otherBuild), job.id, ...args];
      const { stdout } = await promisify(execFile)(process.execPath, command, { timeout: 900_000 });
      samples.set(job, [...(samples.get(job) ?? []), JSON.parse(stdout) as Result]);
    } catch (error) {
      console.error(`\n${job.id} failed:\n${(error as { stderr?: string }).stderr || String(error)}`);
      samples.set(job, []);
    }
    showProgress('');
  }

  try {
    const untimed = jobs.filter(({ row }) => row.untimed);
    const work = async (): Promise<void> => {
      while (untimed.length > 0) await runOnce(untimed.shift()!);
    };
    await Promise.all(Array.from({ length: Math.min(4, availableParallelism()) }, work));
    // One process at a time. The subjects take turns, so that a slow spell of the machine falls on all of them.
    for (let round = 0; round < (options.runs ?? section.runs ?? 3); round++) {
      for (const job of jobs) if (!job.row.untimed) await runOnce(job);
    }
  } finally {
    await server?.stop();
  }
  return samples;
}
