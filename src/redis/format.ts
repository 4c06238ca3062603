import { randomInt } from 'node:crypto';
import type { Serializer, StoredValue } from '../runtime/store';
import { now } from './clock';
import { valueOf } from './values/payload';

/** Stands in the shared entry of a key whose values are personal, so that principals don't wait for each other. */
export const MARKER = 'personal';

/*
 * An entry has the lowest format that can hold it, so that earlier releases read all that they can:
 *
 *   1 versions grace kind payload
 *   2 versions grace sources kind payload
 *   3 versions grace sources guards kind payload      with "-" for no sources or no guards
 *
 * Stored text outlives releases, so a change needs a new first field.
 */
const ENTRY = /^([12]) (\d+) (\S*) (?:1 (\S*) (\d+)|2 (\S*) (\d+) (\S{34,})|3 (\S*) (\d+) (-|\S{34,}) (\S+)) ([jcg]) /;
const LARGE = /^([12]) \d+ \S* (large (\d{1,9}))$/;
const DIGEST_LENGTH = 32;

/** A value whose groups have the versions that it was written with. Its sources are still to be checked. */
export interface Found extends StoredValue {
  readonly sources?: ReadonlyMap<string, string> | undefined;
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

/** The text of an entry that holds while its groups have these versions. */
export function entryText(
  payload: string,
  versions: string,
  sources: ReadonlyMap<string, string>,
  { freshMs, keptMs, guards }: StoredValue,
): string {
  const grace = Math.ceil(Math.min(keptMs - freshMs, 1e14));
  const followed = Array.from(sources, ([source, version]) => source + version).join();
  if (guards !== undefined || payload[0] === 'g') {
    const met = guards === undefined ? '-' : Buffer.from(guards).toString('base64');
    return `3 ${versions} ${grace} ${followed || '-'} ${met} ${payload}`;
  }
  return followed === '' ? `1 ${versions} ${grace} ${payload}` : `2 ${versions} ${grace} ${followed} ${payload}`;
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
  /** When the script was sent, by the clock of `now`. */
  readonly askedAt: number;
}

/** For a reply that leaves a large text out: which entry has it, its length, and what is to go in front of it. */
export function largeIn(reply: string): { isOwn: boolean; bytes: number; head: string } | undefined {
  const match = LARGE.exec(reply);
  if (match === null) return undefined;
  return { isOwn: match[1] === '2', bytes: Number(match[3]), head: reply.slice(0, -match[2]!.length) };
}

/** What the start of a reply says of an entry that holds. */
export interface Header {
  readonly fields: RegExpExecArray;
  /** Those that it was written with, which its groups still have. */
  readonly versions: string;
  readonly keptMs: number;
  readonly freshMs: number;
  readonly sources: string | undefined;
}

/** The header of the entry in a reply; `undefined` if that is absent, outdated or of an unknown format. */
export function headerIn({ reply, versions, askedAt }: EntryReply): Header | undefined {
  const fields = ENTRY.exec(reply);
  if (fields === null) return undefined;
  const written = fields[4] ?? fields[6] ?? fields[9]!;
  // Both clocks count in whole milliseconds.
  const keptMs = Number(fields[2]) - (now() - askedAt) - 1;
  if (fields[3] + versions !== written || keptMs <= 0) return undefined;
  const freshMs = keptMs - Number(fields[5] ?? fields[7] ?? fields[10]);
  const sources = fields[8] ?? fields[11];
  return { fields, versions: written, keptMs, freshMs, sources: sources === '-' ? undefined : sources };
}

/** The value that follows a header; `undefined` if it is corrupt. This may run the user's code, such as a serializer. */
export function valueAfter(
  { fields, keptMs, freshMs, sources }: Header,
  serializer: Serializer | undefined,
  isPersonal: boolean,
): Found | undefined {
  const guards = fields[12] ?? '-';
  try {
    return {
      value: valueOf(fields[13]!, fields.input.slice(fields[0].length), serializer),
      keptMs,
      freshMs,
      personal: isPersonal || fields[1] === '2',
      sources: sources === undefined ? undefined : sourcesIn(sources),
      guards: guards === '-' ? undefined : Buffer.from(guards, 'base64').toString(),
    };
  } catch {
    return undefined;
  }
}
