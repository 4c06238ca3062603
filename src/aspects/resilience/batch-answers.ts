import { isThenable } from '../../base/promises';
import { tagOf } from '../../base/values';
import { currentFrame } from '../../context/frame';
import { lateWorkIn } from '../../tracking/late/search';
import type { LoadRecord } from '../../tracking/record';
import { callersRecordIn, recordIn, type Run, takeCaller } from '../../tracking/track';
import { sharingOf } from '../../results/read-once';

/** How a batch ended for one id, and what it used. */
export interface Answer {
  readonly failed: boolean;
  readonly value: unknown;
  readonly record: LoadRecord;
  /** True if the id was asked for again, and the value is such as a stream, which only one caller can read. */
  readonly isForOne: boolean;
}

/** An answer, or the promise of one. */
export type Pending = Answer | Promise<Answer>;

/**
 * Makes the answers of one batch, and ends its run. An item that is a promise may yet look at the principal, so it is
 * settled first. It doesn't wait for the other items, since one of those may be waiting for it.
 */
export class Answers {
  /** Each item's value, or its promise. */
  private values: unknown[] = [];
  private pending = 0;
  private hasEnded = false;

  constructor(
    private readonly run: Run,
    private readonly isRepeated: (at: number) => boolean,
  ) {}

  /** The answers for what `via` returned. Call it in the batch's frame, since a thenable may do its work in `then`. */
  of(items: readonly unknown[]): Pending[] {
    this.values = Array.from(items, (item) => (isThenable(item) ? (this.pending++, Promise.resolve(item)) : item));
    const answers = this.values.map((value, at): Pending => {
      if (!isThenable(value)) return this.answer(at, value, value instanceof Error || tagOf(value) === 'Error');
      return (value as Promise<unknown>).then(
        (result) => this.settled(at, result, false),
        (error: unknown) => this.settled(at, error, true),
      );
    });
    this.endFor(this.values.filter((value) => !isThenable(value)));
    return answers;
  }

  /** The answers of a batch that has failed as a whole. */
  failing(count: number, error: unknown): Answer[] {
    this.pending = 0;
    this.endFor([]);
    return Array.from({ length: count }, (_, at) => this.answer(at, error, true));
  }

  private answer(at: number, value: unknown, failed: boolean): Answer {
    if (failed) this.values[at] = undefined;
    return { failed, value, record: this.run.record, isForOne: this.isRepeated(at) && sharingOf(value) !== undefined };
  }

  private settled(at: number, value: unknown, failed: boolean): Answer {
    this.values[at] = value;
    this.pending--;
    const answer = this.answer(at, value, failed);
    this.endFor([this.values[at]]);
    return answer;
  }

  /** Ends the run with its last item, or sooner for one that holds promises: all the rest is then late work. */
  private endFor(leaving: readonly unknown[]): void {
    if (this.hasEnded || (this.pending > 0 && lateWorkIn(leaving, -1) === undefined)) return;
    this.hasEnded = true;
    this.run.end(this.values, -1);
    this.run.record.follower?.release();
  }
}

/** Runs as each caller, and tells the cached load around it what the batch has used. */
export function deliver({ failed, value, record }: Answer): unknown {
  const frame = currentFrame();
  const listener = callersRecordIn(frame);
  if (listener !== undefined) takeCaller(listener, record, frame);
  const outer = recordIn(frame);
  // A batch hands its sources on when it ends, which may be too late for this item.
  if (record.isOpen && !record.isLate) outer?.takeSources(record);
  outer?.takeLimits(record, record.expires);
  if (failed) throw value;
  return value;
}
