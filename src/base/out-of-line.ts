/**
 * The same function, in a form that V8 never inlines. V8 inlines a woven call into its caller only while all that the
 * call has inlined is small, so a rare path that came along would cost every hit about twice its time.
 */
export function outOfLine<F extends (...args: never[]) => unknown>(rare: F): F {
  return new Proxy(rare, {});
}
