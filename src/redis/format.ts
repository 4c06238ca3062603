import { decode, encode } from '../codec/codec';
import { ProxyweaveError } from '../base/errors';
import type { Serializer, StoredValue } from '../runtime/store';
import { describeError, show } from '../base/text';

/** Stands in the shared entry of a key whose values are personal, so that principals don't wait for each other. */
export const MARKER = 'personal';

/** An entry is "1 versions grace kind payload". Stored text outlives releases, so a change needs a new first field. */
const ENTRY = /^([12]) (\d+) (\S*) 1 (\S+) (\d+) ([jc]) /;

/** A result as text, marked with whether a custom serializer wrote it. */
export function payloadOf(value: unknown, serializer: Serializer | undefined): string {
  try {
    if (serializer === undefined) return `j ${encode(value)}`;
    const text: unknown = serializer.stringify(value);
    if (typeof text === 'string' && !/\p{Surrogate}/u.test(text)) return `c ${text}`;
    throw new TypeError(`\`stringify\` returned ${show(text)}, which isn't well-formed text.`);
  } catch (cause) {
    const why = cause instanceof ProxyweaveError ? cause.message : describeError(cause);
    const fix = serializer
      ? 'Mend the `serializer` option.'
      : 'Return plain data, or give the cache a `serializer` option.';
    throw new ProxyweaveError('NOT_SERIALIZABLE', `The result wasn't stored. ${why} ${fix}`, { cause });
  }
}

/** The text of an entry that holds while its groups have these versions. */
export function entryText(payload: string, versions: string, { freshMs, keptMs }: StoredValue): string {
  return `1 ${versions} ${Math.ceil(Math.min(keptMs - freshMs, 1e14))} ${payload}`;
}

/**
 * The value in a script's reply, which is `ageMs` old; `undefined` if the entry is absent, outdated, corrupt or of an
 * unknown format. `versions` are those that the reply doesn't hold itself.
 */
export function valueIn(
  reply: string,
  versions: string,
  ageMs: number,
  serializer: Serializer | undefined,
): StoredValue | undefined {
  const match = ENTRY.exec(reply);
  if (match === null) return undefined;
  const [head, place, ttl, current, written, grace, kind] = match;
  // Both clocks count in whole milliseconds.
  const keptMs = Number(ttl) - ageMs - 1;
  if (current + versions !== written || keptMs <= 0) return undefined;
  try {
    const payload = reply.slice(head.length);
    const value = kind === 'j' ? decode(payload) : serializer!.parse(payload);
    return { value, keptMs, freshMs: keptMs - Number(grace), personal: place === '2' };
  } catch {
    return undefined;
  }
}
