import assert from 'node:assert/strict';
import { Lazy } from 'proxyweave';
import { CLASSES, keepAlive } from '../harness/crowd';
import type { Result } from '../harness/section';
import { cpuTime } from '../harness/time';
import { bytesEach } from './heap';

const ROUNDS = 20;
let constructed = 0;

class Image {
  constructor(readonly filename: string) {
    constructed++;
  }

  display(): string {
    return this.filename;
  }
}

type ImageClass = new (filename: string) => Image;

function newLazyClass(): ImageClass {
  @Lazy({ placeholder: (filename: string) => ({ filename }) })
  class LazyImage {
    constructor(readonly filename: string) {
      constructed++;
    }

    display(): string {
      return this.filename;
    }
  }
  return LazyImage;
}

class ImageProxy {
  #real: Image | undefined;

  constructor(readonly filename: string) {}

  display(): string {
    return (this.#real ??= new Image(this.filename)).display();
  }
}

function makeAll(Class: ImageClass, names: readonly string[]): Image[] {
  const made = new Array<Image>(names.length);
  for (let i = 0; i < names.length; i++) made[i] = new Class(names[i]!);
  return made;
}

/** The nanoseconds to make one of `count` stand-ins while all are kept, and the bytes of each. */
async function measure(Class: ImageClass, count: number): Promise<Result> {
  const names = Array.from({ length: count }, (_, i) => `${i}.png`);
  const before = constructed;
  // No collection is forced between rounds: it would discard optimised code, and slow the hand-written class most.
  let made: Image[] = [];
  for (let round = 0; round < ROUNDS; round++) made = makeAll(Class, names);
  const start = cpuTime();
  for (let round = 0; round < ROUNDS; round++) made = makeAll(Class, names);
  const value = ((cpuTime() - start) * 1e6) / (ROUNDS * count);
  const { bytes, kept } = await bytesEach(count, (i) => new Class(names[i]!));
  assert.equal(constructed, before, 'making a stand-in must build nothing');
  assert.equal(kept[0]!.display(), names[0]);
  // Read last, so that collecting these can't offset the bytes of those.
  assert.equal(made.at(-1)!.filename, names.at(-1));
  assert.equal(constructed, before + 1, 'using a stand-in must build its object');
  return { value, bytes };
}

export function lazyStandIns(count: number): Promise<Result> {
  const others = Array.from({ length: CLASSES }, newLazyClass);
  for (let lap = 0; lap < 200; lap++) for (const Other of others) assert.equal(new Other('a').display(), 'a');
  keepAlive(others);
  return measure(newLazyClass(), count);
}

export const proxiesByHand = (count: number): Promise<Result> => measure(ImageProxy, count);
