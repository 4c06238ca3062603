import { createReadStream } from 'node:fs';
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';

/** The longest line, in bytes. */
const MAX_LINE = 65_536;

const [NUL, LF, CR] = [0, 10, 13];

type Bytes = AsyncIterable<Buffer>;

/** Reads the first two bytes of a stream, in hex, and gives the whole stream back. */
async function peek(source: Bytes): Promise<[mark: string, bytes: Bytes]> {
  const rest = source[Symbol.asyncIterator]();
  let head = Buffer.alloc(0);
  while (head.length < 2) {
    const { done, value } = await rest.next();
    if (done) break;
    head = Buffer.concat([head, value]);
  }
  async function* whole(): Bytes {
    try {
      yield head;
      yield* { [Symbol.asyncIterator]: () => rest };
    } finally {
      await rest.return?.();
    }
  }
  return [head.toString('hex', 0, 2), whole()];
}

async function* unzipped(source: Bytes): Bytes {
  const [mark, bytes] = await peek(source);
  // A failure destroys the last stream, and so reaches whoever reads it.
  yield* mark === '1f8b' ? pipeline(Readable.from(bytes), createGunzip(), () => {}) : bytes;
}

/** Turns UTF-16 into UTF-8. Other bytes pass as they are: keys are only compared, so any code page will do. */
async function* narrowed(source: Bytes): Bytes {
  const [mark, bytes] = await peek(source);
  if (mark !== 'fffe' && mark !== 'feff') return yield* bytes;
  const decoder = new TextDecoder(mark === 'fffe' ? 'utf-16le' : 'utf-16be', { fatal: true });
  for await (const chunk of bytes) yield Buffer.from(decoder.decode(chunk, { stream: true }));
  yield Buffer.from(decoder.decode());
}

/** One line's key: without a byte-order mark, which joined files have in the middle too, or blanks around it. */
function keyOf(bytes: Buffer, start: number, end: number): string {
  const isBlank = (at: number): boolean => bytes[at] === 32 || bytes[at] === 9;
  if (bytes[start] === 0xef && bytes[start + 1] === 0xbb && bytes[start + 2] === 0xbf) start += 3;
  while (start < end && isBlank(start)) start++;
  while (start < end && isBlank(end - 1)) end--;
  return bytes.toString('latin1', start, end);
}

/** Streams the keys of a file, one a line, in batches. Blank lines are skipped. */
export async function* readKeys(path: string): AsyncIterable<string[]> {
  let unfinished: Buffer = Buffer.alloc(0);
  let line = 1;
  let previous: number | undefined;
  for await (const chunk of narrowed(unzipped(createReadStream(path)))) {
    const bytes = Buffer.concat([unfinished, chunk]);
    const keys: string[] = [];
    let start = 0;
    for (let at = unfinished.length; at < bytes.length; previous = bytes[at++]) {
      const byte = bytes[at];
      if (byte === LF || byte === CR) {
        keys.push(keyOf(bytes, start, at));
        start = at + 1;
        if (byte === CR || previous !== CR) line++;
      } else if (byte === NUL) {
        throw new Error(`line ${line} has a NUL byte. Give a text file in UTF-8, plain or gzipped`);
      } else if (at - start >= MAX_LINE) {
        throw new Error(`line ${line} is longer than ${MAX_LINE} bytes. Give a file with one key a line`);
      }
    }
    unfinished = bytes.subarray(start);
    yield keys.filter((key) => key !== '');
  }
  const last = keyOf(unfinished, 0, unfinished.length);
  if (last !== '') yield [last];
}
