import { isObject } from '../../base/values';
import type { Frame } from '../../context/frame';
import { hashOf } from './hash';
import { detached, stepTo, tidy } from './text';

/** A principal's `id`. */
export type Id = string | number | undefined;

/** What the history keeps of the text that tells one principal from another: the `id`, and hashes of the rest. */
export interface Identity {
  readonly hash: number;
  /** `undefined` for an anonymous caller, a tenant, and under `principalKey`. */
  readonly id: Id;
  readonly isTenant: boolean;
  /** A hash of each field that counts, by its path. */
  readonly fields: ReadonlyMap<string, number>;
}

const REMEMBERED = 1000;
const MOST_FIELDS = 32;

function keepId(id: unknown): Id {
  if (typeof id === 'string') return id.length > 200 ? detached(id.slice(0, 200)) : id;
  return typeof id === 'number' ? id : undefined;
}

/** Takes apart what `identityOf` has written. The principal itself isn't read, since that would run its getters. */
function parse(text: string): Identity {
  const hash = hashOf([text]);
  if (text[0] !== '[') return { hash, id: undefined, isTenant: text.startsWith('tenant '), fields: new Map() };
  const [id, tenant, roles, permissions, ...others] = JSON.parse(text) as [
    unknown,
    unknown,
    unknown,
    unknown,
    ...string[],
  ];
  const fields = Object.entries({ tenant, roles, permissions, ...(Array.isArray(id) && { '(principalKey)': id }) }).map(
    ([name, value]): [string, number] => [
      name[0] === '(' ? 'its principalKey' : `principal.${name}`,
      hashOf([JSON.stringify(value)]),
    ],
  );
  for (const field of others.slice(0, MOST_FIELDS)) {
    // Each is the key text of a name and a value, which begins like `[s3:iat`.
    const [start = '', length = 0] = /^\[s(\d+):/.exec(field) ?? [];
    fields.push([`principal${stepTo(field.slice(start.length, start.length + Number(length)))}`, hashOf([field])]);
  }
  return { hash, id: keepId(id), isTenant: false, fields: new Map(fields) };
}

/** The identities that have been seen lately, since taking one apart is slow. */
export class Principals {
  private readonly recent = new Map<string, Identity>();

  /** A malformed principal has no text, and all of those are taken for one. */
  of(text = 'malformed'): Identity {
    let identity = this.recent.get(text);
    if (identity !== undefined) return identity;
    if (this.recent.size >= REMEMBERED) this.recent.clear();
    this.recent.set(text, (identity = parse(text)));
    return identity;
  }
}

/** The `id` of the principal that `runAs` has named, unless it takes a getter to tell. */
export function idIn(frame: Frame | undefined): Id {
  const principal = frame?.principal;
  return isObject(principal) ? keepId(Reflect.getOwnPropertyDescriptor(principal, 'id')?.value) : undefined;
}

/** An `id` as a reader may see it. */
export const showId = (id: Id): Id => (typeof id === 'string' ? tidy(id) : id);

/** The paths of the fields in which two identities differ. */
export function differingFields({ fields: a }: Identity, { fields: b }: Identity): string[] {
  return [...new Set([...a.keys(), ...b.keys()])].filter((path) => a.get(path) !== b.get(path));
}
