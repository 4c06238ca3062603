import type { Keyed } from './resident';

/** Text is read in full up to 128 characters. Past that, this many at each end are, and the middle is sampled. */
const END = 32;

const mix = (hash: number, value: number): number => Math.imul(hash ^ value, 0x01000193);

function mixText(hash: number, text: string): number {
  const { length } = text;
  const stride = 1 + (length >> 7);
  for (let at = 0; at < length; at += at < END || at + stride > length - END ? 1 : stride) {
    hash = mix(hash, text.charCodeAt(at));
  }
  return hash;
}

/** A hash of an entry's path, without the steps that are objects. A collision can misplace an entry, but never confuse two. */
export function fingerprint(entry: Keyed): number {
  let hash = 0x811c9dc5 | 0;
  for (let node = entry; node.parent !== undefined; node = node.parent) {
    const { key } = node;
    if (typeof key === 'string') hash = mixText(hash, key);
    else if (typeof key === 'number' && (key | 0) === key) hash = mix(hash, key);
    else if (typeof key !== 'object' && typeof key !== 'function') hash = mixText(hash, String(key));
    hash = Math.imul(hash ^ (hash >>> 15), 0x85ebca6b);
  }
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}
