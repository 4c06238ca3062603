import { isObject } from '../../base/values';
import { shared } from '../../runtime/copies';

const numbering = /* @__PURE__ */ shared('numbers in the history', () => ({
  numbers: new WeakMap<object, number>(),
  last: 0,
}));

/** A number that stands for an object, and doesn't keep it alive. */
export function numberOf(value: object): number {
  let number = numbering.numbers.get(value);
  if (number === undefined) numbering.numbers.set(value, (number = ++numbering.last));
  return number;
}

const float = new Float64Array(1);
const halves = new Int32Array(float.buffer);
let low = 0;
let high = 0;

function mix(word: number): void {
  low = Math.imul(low ^ word, 0x9e3779b1);
  low ^= low >>> 15;
  high = Math.imul(high ^ word ^ (low >>> 7), 0x85ebca6b);
  high ^= high >>> 13;
}

function mixText(kind: number, text: string): void {
  mix(kind);
  mix(text.length);
  for (let at = 0; at < text.length; at++) mix(text.charCodeAt(at));
}

function mixNumber(kind: number, value: number): void {
  float[0] = value;
  mix(kind);
  mix(halves[0]!);
  mix(halves[1]!);
}

/**
 * A 53-bit hash of some values, where an object goes by which one it is. The history remembers keys by it, and so
 * needn't keep them. A collision could give a miss the wrong reason, and nothing worse.
 */
export function hashOf(values: readonly unknown[]): number {
  low = high = 1;
  for (const value of values) {
    if (typeof value === 'string') mixText(1, value);
    else if (typeof value === 'number') mixNumber(2, value);
    else if (isObject(value)) mixNumber(3, numberOf(value));
    else if (typeof value === 'symbol' && Symbol.keyFor(value) === undefined) mixNumber(3, numberOf(value as never));
    else mixText(4, String(value));
  }
  return (high >>> 11) * 2 ** 32 + (low >>> 0);
}
