import { fromJson, parse } from './read';
import { toJson } from './write';

/** Text from which `decode` rebuilds the value whole. Otherwise it throws `NOT_SERIALIZABLE`, naming the path. */
export function encode(value: unknown): string {
  return JSON.stringify(toJson(value, 'exact', 'value'));
}

/** The value that `encode` was given. The text need not be trusted: if it is corrupt, this throws `CORRUPT_DATA`. */
export function decode(text: string): unknown {
  return fromJson(parse(text));
}
