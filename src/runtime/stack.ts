import { ignore } from '../base/promises';

/** How many cached bodies are on the stack. */
export const nesting = { depth: 0 };

const FIRST_CHECKED = 32;
/** V8 wants 40 KB of stack to compile a function at its first call, and a load may have several to compile as it ends. */
const ROOM_IN_WORDS = 7000;
let filler: unknown[] | undefined;

/**
 * Deep in a recursion, throws the engine's RangeError unless there is room to end one more load. An overflow halfway
 * through would leave an entry taken for ever, or a rejected promise that nobody handles, which ends the process.
 */
export function ensureStack(isAsync: boolean): void {
  const { depth } = nesting;
  // The test takes several times as long as a sync miss, so most of those rely on the room that an earlier one found.
  if (depth >= FIRST_CHECKED && (isAsync || depth % 8 === 0))
    Reflect.apply(ignore, undefined, (filler ??= Array.from({ length: ROOM_IN_WORDS })));
}
