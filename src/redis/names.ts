import * as crypto from 'node:crypto';
import { ensure } from '../base/values';

// The one-shot form, from Node 20.12, takes a third of the time.
const sha256: (text: string) => string =
  typeof crypto.hash === 'function'
    ? (text) => crypto.hash('sha256', text, 'base64url')
    : (text) => crypto.createHash('sha256').update(text).digest('base64url');

/** A short name for any text. It is quoted first, since UTF-8 would turn every lone surrogate into the same bytes. */
export const digest = (text: string): string => sha256(JSON.stringify(text)).slice(0, 32);

const MOST_REMEMBERED = 1000;
const LONGEST_REMEMBERED = 200;

/** What `make` gives for a text that many calls have in common. */
function recall(known: Map<string, string>, text: string, make: (text: string) => string): string {
  if (text.length > LONGEST_REMEMBERED) return make(text);
  if (known.size >= MOST_REMEMBERED) known.clear();
  return ensure(known, text, () => make(text));
}

const digests = /* @__PURE__ */ new Map<string, string>();

/** The digest of text that many calls have in common: a cache's name, a tag or a principal. */
export const commonDigest = (text: string): string => recall(digests, text, digest);

/** The names of our keys, which are part of the stored format. Users' text reaches them only as a digest. */
export class Names {
  private readonly groups = new Map<string, string>();
  private readonly groupFor = (text: string): string => this.group(commonDigest(text));

  constructor(readonly prefix: string) {}

  /** The group whose text has this digest. The braces keep a key's group and its entries in one Cluster slot. */
  group(source: string): string {
    return `${this.prefix}{${source}}:group`;
  }

  /** The same by its text, for a group that many calls have in common. */
  commonGroup(text: string): string {
    return recall(this.groups, text, this.groupFor);
  }

  /** The shared entry of a key, by the digest of its group. A key that isn't its group's text is one of a `version`. */
  entry(source: string, versionedKey?: string): string {
    const entry = `${this.prefix}{${source}}:entry`;
    return versionedKey === undefined ? entry : `${entry}@${digest(versionedKey)}`;
  }

  /** A principal's own entry, beside the shared one. */
  own(shared: string, identity: string): string {
    return `${shared}:${commonDigest(identity)}`;
  }

  /** The group of an entry's key. */
  groupOf(entry: string): string {
    return `${entry.slice(0, entry.indexOf('}'))}}:group`;
  }

  /** False for a member of a group that isn't one of our entries, and so must not be touched. */
  isEntry(key: string): boolean {
    return key.startsWith(`${this.prefix}{`) && key.includes('}:entry');
  }

  /** Where a large text waits to become an entry. */
  upload(entry: string, token: string): string {
    return `${entry}:upload:${token}`;
  }

  lease(entry: string): string {
    return `${entry}:lease`;
  }

  pause(entry: string): string {
    return `${entry}:pause`;
  }

  limit(key: string): string {
    return `${this.prefix}{${digest(key)}}:limit`;
  }

  lock(key: string): string {
    return `${this.prefix}{${digest(key)}}:lock`;
  }

  /** A key that is never written. It takes a command to the master of its slot. */
  route(number: number): string {
    return `${this.prefix}{${number}}:route`;
  }

  /** A SCAN pattern for every group, under a client's own key prefix. */
  everyGroup(keyPrefix: string): string {
    return `${(keyPrefix + this.prefix).replace(/[\\*?[\]]/g, '\\$&')}{*}:group`;
  }

  /** Channels are neither prefixed by the client nor kept apart by database, so the name does both. */
  channel(keyPrefix: string, database: number): string {
    return `${keyPrefix}${this.prefix}evictions:${database}`;
  }
}
