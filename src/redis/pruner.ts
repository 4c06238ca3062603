import { ignore } from '../base/promises';
import type { Connection } from './connection';
import { PRUNE, SAMPLE, type Step, UNLIST } from './scripts';

/** How many listed entries are looked for at once. On average, that is done once in as many saves. */
const SAMPLE_SIZE = 50;
/** While more than this share is gone, a group is sampled again, with twice as many samples, to keep up with bursts. */
const TOLERATED = 0.1;
const MOST_SAMPLES = 32;
const MOST_PASSES = 100;

/** It varies, or caches that save in a fixed order could have the same one pruned every time. */
const savesUntilNext = (): number => SAMPLE_SIZE * (0.5 + Math.random());

/**
 * Takes entries that no longer exist off their groups' lists. A full Redis drops entries sooner than their groups, which
 * are used more often, so the groups would otherwise grow until no entry had room.
 */
export class Pruner {
  private countdown = savesUntilNext();
  private readonly pruning = new Set<string>();

  constructor(private readonly connection: Connection) {}

  /** Notes that an entry was added to these groups, and now and then prunes them in the background. */
  noteSave(groups: readonly string[]): void {
    if (--this.countdown > 0) return;
    this.countdown = savesUntilNext();
    for (const group of groups) if (!this.pruning.has(group)) this.prune(group).catch(ignore);
  }

  private async prune(group: string): Promise<void> {
    this.pruning.add(group);
    try {
      for (let pass = 0; pass < MOST_PASSES; pass++) {
        if ((await this.pruneSamples(group, Math.min(2 ** pass, MOST_SAMPLES))) <= TOLERATED) break;
      }
    } finally {
      this.pruning.delete(group);
    }
  }

  /** Gives the share of the sampled entries that was gone. */
  private async pruneSamples(group: string, samples: number): Promise<number> {
    const { names, lease } = this.connection;
    const sample = (): Step => ({ script: SAMPLE, keys: [group], args: [String(SAMPLE_SIZE), String(Math.random())] });
    const pairs = (await this.ask<string[]>(Array.from({ length: samples }, sample))).flat();
    const listed = [...new Map(pairs.flatMap((entry, at) => (names.isEntry(entry) ? [[entry, pairs[at + 1]!]] : [])))];
    const prune = ([entry]: [string, string]): Step => ({
      script: PRUNE,
      keys: [entry, names.lease(entry), names.groupOf(entry)],
      args: [entry, String(lease)],
    });
    const areGone = await this.ask(listed.map(prune));
    const gone = listed.filter((_, at) => Number(areGone[at]) === 1);
    await this.ask(gone.map((args) => ({ script: UNLIST, keys: [group], args })));
    return gone.length / Math.max(listed.length, 1);
  }

  private async ask<T>(steps: readonly Step[]): Promise<T[]> {
    return steps.length === 0 ? [] : this.connection.ask<T>(steps);
  }
}
