import { isOrdinary } from './keeping';
import type { Call, History, Run } from './history';
import { sizeOf } from './program';
import { describeRun, inSameCache, mayBeVerifying } from './rules';

// What `copy` and `maxSize` promise beyond the rules that hold for every program.

type Problem = string | undefined;

export function sharedCopy({ gotMarks }: Call): Problem {
  return gotMarks ? `got a value that ${gotMarks} other callers had changed, in spite of \`copy\`` : undefined;
}

/** The values that a cache surely held when a call began: they had been loaded before, and were hit then or later. */
function heldAt(history: History, call: Call): Run[] {
  // A write, a transaction or a run of `verify` may use a value again that isn't in the cache.
  const asksCache = ({ context }: Call): boolean =>
    isOrdinary(context) && !(context.run && mayBeVerifying(history, context.run));
  const later = history.calls.filter(
    (other) => other.start >= call.start && inSameCache(other, call) && asksCache(other),
  );
  const answers = new Set(later.flatMap(({ answer }) => answer ?? []));
  return [...answers].filter((run) => !run.failure && history.quietAfter(run.end) < call.start);
}

export function overfull(history: History, call: Call): Problem {
  const { max = Infinity, maxSize = Infinity } = call.reader.cache ?? {};
  if (Math.min(max, maxSize) === Infinity) return;
  const held = heldAt(history, call);
  const isOver = held.length > max || held.reduce((sum, run) => sum + sizeOf(run), 0) > maxSize;
  return isOver ? `came while the cache held more than it may: ${held.map(describeRun).join(', ')}` : undefined;
}
