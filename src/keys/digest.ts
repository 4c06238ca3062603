// SHA-256, as FIPS 180-4 gives it. It is written out because a browser's own is async, and a key is needed at once.

interface Constants {
  readonly start: Int32Array;
  readonly rounds: Int32Array;
}

let constants: Constants | undefined;

/** The first 32 bits of the fractions of the square and cube roots of the first primes. */
function makeConstants(): Constants {
  const primes: number[] = [];
  for (let n = 2; primes.length < 64; n++) if (primes.every((prime) => n % prime !== 0)) primes.push(n);
  const fraction = (root: number): number => (root % 1) * 2 ** 32;
  return {
    start: Int32Array.from(primes.slice(0, 8), (prime) => fraction(Math.sqrt(prime))),
    rounds: Int32Array.from(primes, (prime) => fraction(Math.cbrt(prime))),
  };
}

const rotate = (word: number, bits: number): number => (word >>> bits) | (word << (32 - bits));

/** Mixes the block in the first 16 of `words` into `state`. */
function compress(state: Int32Array, words: Int32Array, rounds: Int32Array): void {
  for (let i = 16; i < 64; i++) {
    const early = words[i - 15]!;
    const late = words[i - 2]!;
    const mixedEarly = rotate(early, 7) ^ rotate(early, 18) ^ (early >>> 3);
    const mixedLate = rotate(late, 17) ^ rotate(late, 19) ^ (late >>> 10);
    words[i] = words[i - 16]! + mixedEarly + words[i - 7]! + mixedLate;
  }
  // prettier-ignore
  let a = state[0]!, b = state[1]!, c = state[2]!, d = state[3]!, e = state[4]!, f = state[5]!, g = state[6]!, h = state[7]!;
  for (let i = 0; i < 64; i++) {
    const first =
      (h + (rotate(e, 6) ^ rotate(e, 11) ^ rotate(e, 25)) + ((e & f) ^ (~e & g)) + rounds[i]! + words[i]!) | 0;
    const second = ((rotate(a, 2) ^ rotate(a, 13) ^ rotate(a, 22)) + ((a & b) ^ (a & c) ^ (b & c))) | 0;
    h = g;
    g = f;
    f = e;
    e = (d + first) | 0;
    d = c;
    c = b;
    b = a;
    a = (first + second) | 0;
  }
  [a, b, c, d, e, f, g, h].forEach((word, i) => (state[i]! += word));
}

/** The SHA-256 of text, as 16 code units. It reads UTF-16, since UTF-8 turns every lone surrogate into the same bytes. */
export function digestOf(text: string): string {
  const { start, rounds } = (constants ??= makeConstants());
  const state = start.slice();
  const words = new Int32Array(64);
  const { length } = text;
  const unit = (at: number): number => (at < length ? text.charCodeAt(at) : at === length ? 0x8000 : 0);
  // After the text come one unit for the end mark, and four for the length in bits.
  const end = Math.ceil((length + 5) / 32) * 32;
  for (let at = 0; at < end; at += 32) {
    for (let i = 0; i < 16; i++) words[i] = (unit(at + 2 * i) << 16) | unit(at + 2 * i + 1);
    if (at + 32 === end) words.set([length >>> 28, length << 4], 14);
    compress(state, words, rounds);
  }
  const units: number[] = [];
  for (const word of state) units.push(word >>> 16, word & 0xffff);
  return String.fromCharCode(...units);
}
