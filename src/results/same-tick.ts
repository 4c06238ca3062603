// In `prisma.$transaction([a(), b()])`, refusing `a()` throws before anything has touched `b()`. We would go on to
// start that query by itself, outside the transaction, so a refusal also stops the calls that came after it.

/** Keeps one call's query from being started. */
export type Stop = (refusal: Error) => void;

const stops: Stop[] = [];

/** Lists a call whose query we may start in a moment. What it returns gives that call's `Stop`, and those since in its tick. */
export function listInTick(stop: Stop): () => Stop[] {
  const at = stops.push(stop) - 1;
  if (at === 0) void Promise.resolve().then(() => (stops.length = 0));
  return () => (stops[at] === stop ? stops.slice(at) : [stop]);
}
