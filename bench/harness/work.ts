// The work that the measured methods do. It is next to nothing, so that the figures are those of the wrapping.
import { KEYS } from './time';

export const HOUR = 3_600_000;
export const keys: readonly string[] = Array.from({ length: KEYS }, (_, i) => `user-${i}`);

/** What a method returns: the number of its arguments among the 256. */
export interface Item {
  readonly id: number;
}

/** How often a body has run, which shows whether the timed calls were hits or misses. */
export const counts = { executions: 0 };

export function itemOf(id: number): Item {
  counts.executions++;
  return { id: id % KEYS };
}

export const idOf = (key: string): number => Number(key.slice('user-'.length));
export const load = (key: string): Item => itemOf(idOf(key));
export const loadLater = async (key: string): Promise<Item> => load(key);

/** Stores a value in a hand-written cache, and returns it. */
export function keep<Key, Value>(
  cache: { set(key: Key, value: NoInfer<Value>): unknown },
  key: Key,
  value: Value,
): Value {
  cache.set(key, value);
  return value;
}
