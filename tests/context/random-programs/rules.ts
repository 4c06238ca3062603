import type { Call, Context, History, Run, Slot, Target, Transaction } from './history';
import { type Cache, type Reader, tagsOf, type User, USERS } from './program';

// The words that the oracle's checks share.

export const describeSlot = ({ reader, object, key }: Slot): string => `objects[${object}].${reader.name}(${key})`;

export const describeCall = (call: Call): string => `${call.context.user}'s ${describeSlot(call)} at ${call.start}`;

export const describeRun = (run: Run): string => `${run.context.user}'s run of ${describeSlot(run)} from ${run.start}`;

export function inSameCache(a: Slot, b: Slot): boolean {
  return a.reader === b.reader && (a.object === b.object || a.reader.cache?.scope === 'class');
}

export const inSameSlot = (a: Slot, b: Slot): boolean => a.key === b.key && inSameCache(a, b);

/** Who is declared to share a member's entries; `undefined` if that goes by whether the body looks. */
export function sharingOf({ program }: History, { cache }: Reader): Cache['per'] {
  return cache && (cache.per ?? (program.mode === 'strict' ? 'principal' : undefined));
}

export function inSameTenant(a: User, b: User): boolean {
  const [first, second] = [a, b].map((user) => (USERS[user] as { tenant?: string } | undefined)?.tenant);
  return a === b || (first !== undefined && first === second);
}

/** Whether what a member's body uses is passed on to its value. */
export function follows({ program }: History, { lazy, cache }: Reader): boolean {
  return !lazy && (cache === undefined || (program.mode !== 'neither' && cache.follow !== false));
}

/** Whether a run may be the second one of a hit under `verify`, or part of that: its own call got another's value. */
export function mayBeVerifying({ program }: History, run: Run): boolean {
  const isUnused = (each: Run): boolean => each.context.call?.answer !== each;
  return program.verify === true && [run, ...runsAround(run.context)].some(isUnused);
}

/** Whether what a run did counts at a moment. Work in a promise does once it is done, if that is inside a result. */
export function counts(run: Run, { at, isLate }: { at: number; isLate?: boolean }, moment: number): boolean {
  return !isLate || (at < moment && !run.failure);
}

/** Whether a target names the entry of a run or call, by what was known at a moment. */
export function names(target: Target, slot: Slot | Run, moment = Infinity): boolean {
  if ('reader' in target) {
    const { reader, object = slot.object, key = slot.key } = target;
    return inSameSlot({ reader, object, key }, slot);
  }
  if (slot.reader.cache === undefined) return false;
  const isAdded =
    'addedTags' in slot && slot.addedTags.some((added) => added.tag === target.tag && counts(slot, added, moment));
  return isAdded || tagsOf(slot.reader, slot.key).includes(target.tag);
}

/** The calls that had gone into a run's value at a moment. */
export function callsOf(run: Run, moment: number): Call[] {
  return run.calls.filter(({ end, context }) => counts(run, { at: end, isLate: context.isLate }, moment));
}

/** The runs that had gone into a run's value at a moment, itself among them, by way of those that `passesOn` lets by. */
export function ingredientsOf(root: Run, moment: number, passesOn: (run: Run) => boolean): Run[] {
  const runs = new Set([root]);
  for (const run of runs) {
    if (passesOn(run)) for (const { answer } of callsOf(run, moment)) if (answer) runs.add(answer);
  }
  return [...runs];
}

/** The runs that a step is part of, from the inside out. */
export function runsAround({ run }: Context): Run[] {
  return run === undefined ? [] : [...run.batch, ...runsAround(run.context)];
}

/** The transaction that surely was open in a context at a moment. */
export function transactionAt({ transaction }: Context, moment: number): Transaction | undefined {
  return transaction !== undefined && moment < transaction.closed ? transaction : undefined;
}

/** When a run's value stops being fresh, by what had gone into it at a moment. */
export function expiryOf(run: Run, moment: number): number {
  const { cache, lazy } = run.reader;
  if (lazy || (cache !== undefined && run.failure)) return Infinity;
  if (cache !== undefined && cache.ttl !== 'inherit') return run.endMs + (cache.ttl ?? Infinity);
  return Math.min(...callsOf(run, moment).map(({ answer }) => (answer ? expiryOf(answer, moment) : Infinity)));
}
