import type { Keyed } from './resident';

const SAMPLED = 64;

/** A hash of an entry's path. Long text is sampled: a collision can misplace an entry, but never confuse two. */
function fingerprint(entry: Keyed): number {
  let hash = 0x811c9dc5;
  for (let node = entry; node.parent !== undefined; node = node.parent) {
    const { key } = node;
    if (typeof key === 'number' && (key | 0) === key) {
      hash = Math.imul(hash ^ key, 0x01000193);
    } else if (typeof key !== 'object') {
      const text = String(key);
      const stride = 1 + Math.floor(text.length / SAMPLED / 4);
      for (let i = text.length - 1; i >= 0; i -= i > text.length - SAMPLED ? 1 : stride) {
        hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
      }
    }
    hash = Math.imul(hash ^ (hash >>> 15), 0x85ebca6b);
  }
  return hash ^ (hash >>> 13);
}

/** Remembers roughly which keys were evicted, from which queue and how long ago, without keeping any key alive. */
export class Ghosts {
  /** Pairs of a fingerprint, whose lowest bit is the queue, and that queue's count of evictions at the time. */
  private readonly slots: Int32Array;
  private readonly shift: number;
  private readonly evicted = new Int32Array(2);
  /** After `recall`: whether the key had been in the main queue. */
  wasInMain = false;

  constructor(max: number) {
    const bits = Math.min(Math.ceil(Math.log2(max * 4)), 24);
    this.slots = new Int32Array(2 << bits);
    this.shift = 32 - bits;
  }

  remember(entry: Keyed, inMain: boolean): void {
    const hash = fingerprint(entry) | 2;
    const at = (hash >>> this.shift) * 2;
    const queue = inMain ? 1 : 0;
    this.slots[at] = (hash & ~1) | queue;
    this.slots[at + 1] = ++this.evicted[queue]!;
  }

  /** Forgets the key, and gives the number of evictions from its queue since its own; Infinity if it is unknown. */
  recall(entry: Keyed): number {
    const hash = fingerprint(entry) | 2;
    const at = (hash >>> this.shift) * 2;
    const found = this.slots[at]!;
    if ((found | 1) !== (hash | 1)) return Infinity;
    this.slots[at] = 0;
    this.wasInMain = (found & 1) === 1;
    return (this.evicted[found & 1]! - this.slots[at + 1]!) >>> 0;
  }
}
