import * as crypto from 'node:crypto';
import { ensure } from '../base/values';

// The one-shot form, from Node 20.12, takes a third of the time.
const sha256: (text: string) => string =
  typeof crypto.hash === 'function'
    ? (text) => crypto.hash('sha256', text, 'base64url')
    : (text) => crypto.createHash('sha256').update(text).digest('base64url');

/** Quoted first, since UTF-8 would turn every lone surrogate into the same bytes. */
export const digest = (text: string): string => sha256(JSON.stringify(text)).slice(0, 32);

const MOST_REMEMBERED = 1000;
const LONGEST_REMEMBERED = 200;
const remembered = new Map<string, string>();

/** The digest of text that many calls have in common: a cache's name, a tag or a principal. */
function commonDigest(text: string): string {
  if (text.length > LONGEST_REMEMBERED) return digest(text);
  if (remembered.size >= MOST_REMEMBERED) remembered.clear();
  return ensure(remembered, text, () => digest(text));
}

/** The names of our keys, which are part of the stored format. Users' text reaches them only as a digest. */
export class Names {
  constructor(private readonly prefix: string) {}

  /** The start of every key that belongs with `text`. The braces keep those keys in one Cluster slot. */
  stem(text: string): string {
    return `${this.prefix}{${digest(text)}}`;
  }

  /** The same, for text that comes up again and again. */
  commonStem(text: string): string {
    return `${this.prefix}{${commonDigest(text)}}`;
  }

  /** The key of the group with this digest. */
  source(source: string): string {
    return `${this.prefix}{${source}}:group`;
  }

  group(stem: string): string {
    return `${stem}:group`;
  }

  /** The shared entry, or with an identity that principal's own. */
  entry(stem: string, identity?: string): string {
    return identity === undefined ? `${stem}:entry` : `${stem}:entry:${commonDigest(identity)}`;
  }

  lease(entry: string): string {
    return `${entry}:lease`;
  }

  pause(entry: string): string {
    return `${entry}:pause`;
  }

  limit(key: string): string {
    return `${this.stem(key)}:limit`;
  }

  lock(key: string): string {
    return `${this.stem(key)}:lock`;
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
