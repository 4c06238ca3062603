import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

let gc: (() => void) | undefined;

/** The bytes in use after full collections, typed arrays included. Between them, finalizers get their turn. */
export async function heapBytes(): Promise<number> {
  if (gc === undefined) {
    setFlagsFromString('--expose-gc');
    gc = runInNewContext('gc') as () => void;
  }
  for (let i = 0; i < 4; i++) {
    await nextTurn();
    gc();
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

/** Makes `count` things and keeps them. It gives them, and the bytes that each added to the heap. */
export async function bytesEach<Thing>(
  count: number,
  make: (i: number) => Thing,
): Promise<{ bytes: number; kept: Thing[] }> {
  const kept = new Array<Thing>(count);
  const before = await heapBytes();
  for (let i = 0; i < count; i++) kept[i] = make(i);
  return { bytes: ((await heapBytes()) - before) / count, kept };
}
