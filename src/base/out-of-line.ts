/**
 * The same function, in a form that V8 never inlines. V8 inlines a woven call into its caller only while all that the
 * call has inlined is small, so a rare path that came along would cost every hit about twice its time.
 */
export function outOfLine<A, B, C, Result>(rare: (a: A, b: B, c: C) => Result): (a: A, b?: B, c?: C) => Result {
  // V8 learns nothing of a function that is taken from a list and run through `call`.
  const unseen = [rare];
  return (a, b, c) => unseen[0]!.call(undefined, a, b!, c!);
}
