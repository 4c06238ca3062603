// In `prisma.$transaction([a(), b()])`, refusing `a()` throws before anything has touched `b()`. We would go on to
// start that query by itself, outside the transaction, so a refusal also stops the calls that came after it.

/** Keeps one call's query from being started. */
export type Stop = (refusal: Error) => void;

let stops: Stop[] | undefined;

/** Lists a call whose query we may start in a moment. What it returns gives the way to stop it and the later ones so far. */
export function listInTick(stop: Stop): () => Stop[] {
  if (stops === undefined) void Promise.resolve().then(() => (stops = undefined));
  const list = (stops ??= []);
  const at = list.push(stop) - 1;
  return () => (list === stops ? list.slice(at) : [stop]);
}
