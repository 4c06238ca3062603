import { shared } from './copies';

// It starts from 0, so that times are small integers, which take no memory of their own.
const time = /* @__PURE__ */ shared('time', () => ({ offset: -Date.now(), last: 0 }));

/**
 * The time in milliseconds, by `Date.now()`, which fake timers move. It never goes back: if the system's clock is set
 * back an hour, that counts as an hour passing, so that nothing outlives its time by that hour.
 */
export function now(): number {
  const read = Date.now() + time.offset;
  if (read >= time.last) return (time.last = read);
  const step = time.last - read;
  time.offset += 2 * step;
  return (time.last += step);
}
