import { randomInt } from 'node:crypto';
import { decode, encode } from '../codec/codec';
import { ProxyweaveError } from '../base/errors';
import type { Serializer, StoredValue } from '../runtime/store';
import { describeError, show } from '../base/text';

/** Stands in the shared entry of a key whose values are personal, so that principals don't wait for each other. */
export const MARKER = 'personal';

/**
 * An entry is "1 versions grace kind payload", or "2 versions grace sources kind payload". Stored text outlives
 * releases, so a change needs a new first field.
 */
const ENTRY = /^([12]) (\d+) (\S*) (?:1 (\S*) (\d+)|2 (\S*) (\d+) (\S{34,})) ([jc]) /;
const DIGEST_LENGTH = 32;

/** A value whose groups have the versions that it was written with. Its sources are still to be checked. */
export interface Found extends StoredValue {
  readonly sources?: ReadonlyMap<string, string>;
}

/** A version for a new group. It is odd, since some servers write a round number with an exponent. */
export function newVersion(): string {
  return String(-2 * randomInt(1, 2 ** 47) - 1);
}

/** A copy of part of a string. The part itself would keep the whole alive, and that may be an entry of any size. */
const copyOf = (part: string): string => Buffer.from(part).toString();

/** The versions in a text of them. Each is a negative number. */
export function splitVersions(versions: string): string[] {
  // Joining makes a copy too, and is quicker.
  const text = `${versions}-`;
  const all: string[] = [];
  for (let from = 0, to; (to = text.indexOf('-', from + 1)) > 0; from = to) all.push(text.slice(from, to));
  return all;
}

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
export function entryText(
  payload: string,
  versions: string,
  sources: ReadonlyMap<string, string>,
  { freshMs, keptMs }: StoredValue,
): string {
  const grace = Math.ceil(Math.min(keptMs - freshMs, 1e14));
  if (sources.size === 0) return `1 ${versions} ${grace} ${payload}`;
  return `2 ${versions} ${grace} ${Array.from(sources, ([source, version]) => source + version).join()} ${payload}`;
}

function sourcesIn(text: string): Map<string, string> {
  return new Map(
    copyOf(text)
      .split(',')
      .map((each) => [each.slice(0, DIGEST_LENGTH), each.slice(DIGEST_LENGTH)]),
  );
}

/** An entry as a script found it. */
export interface EntryReply {
  /** "place ttl versions text" */
  readonly reply: string;
  /** Those of the groups' versions that the reply doesn't hold itself. */
  readonly versions: string;
  readonly ageMs: number;
}

/** The value in a reply, with its versions; `undefined` if it is absent, outdated, corrupt or of an unknown format. */
export function valueIn(
  { reply, versions, ageMs }: EntryReply,
  serializer: Serializer | undefined,
): { found: Found; versions: string } | undefined {
  const match = ENTRY.exec(reply);
  if (match === null) return undefined;
  const [head, place, ttl, current, written1, grace1, written2, grace2, sources, kind] = match;
  const written = written1 ?? written2;
  // Both clocks count in whole milliseconds.
  const keptMs = Number(ttl) - ageMs - 1;
  if (current + versions !== written || keptMs <= 0) return undefined;
  try {
    const payload = reply.slice(head.length);
    const value = kind === 'j' ? decode(payload) : serializer!.parse(payload);
    const found = { value, keptMs, freshMs: keptMs - Number(grace1 ?? grace2), personal: place === '2' };
    return { found: sources ? { ...found, sources: sourcesIn(sources) } : found, versions: written };
  } catch {
    return undefined;
  }
}
