const assert = require('node:assert/strict');
const built = require('../harness/built.cjs');
const { CLASSES, keepAlive } = require('../harness/crowd.cjs');
const { undisturbed } = require('../harness/time.cjs');
const { bytesEach } = require('./heap.cjs');

const MADE_IN_ALL = 2_500_000;
let constructed = 0;

const newImageClass = () =>
  class Image {
    constructor(filename) {
      constructed++;
      this.filename = filename;
    }

    display() {
      return this.filename;
    }
  };

const lazyClass = () => built('proxyweave').Lazy({ placeholder: (filename) => ({ filename }) })(newImageClass());

const Image = newImageClass();

class ImageProxy {
  #real;

  constructor(filename) {
    this.filename = filename;
  }

  display() {
    return (this.#real ??= new Image(this.filename)).display();
  }
}

function makeAll(Class, names) {
  const made = new Array(names.length);
  for (let i = 0; i < names.length; i++) made[i] = new Class(names[i]);
  return made;
}

/** The bytes of each of `count` stand-ins, and the nanoseconds to make one while all are kept. */
async function measure(Class, count) {
  const names = Array.from({ length: count }, (_, i) => `${i}.png`);
  const before = constructed;
  // No collection is forced between rounds: it would discard optimised code, and slow the hand-written class most.
  let made;
  const times = [];
  for (let total = 0; total < MADE_IN_ALL; total += count) {
    const start = performance.now();
    made = makeAll(Class, names);
    times.push(performance.now() - start);
  }
  const { bytes, kept } = await bytesEach(count, (i) => new Class(names[i]));
  assert.equal(constructed, before, 'making a stand-in must build nothing');
  assert.equal(kept[0].display(), names[0]);
  // Read last, so that collecting these can't offset the bytes of those.
  assert.equal(made.at(-1).filename, names.at(-1));
  assert.equal(constructed, before + 1, 'using a stand-in must build its object');
  return { value: (undisturbed(times) * 1e6) / count, bytes };
}

function lazyStandIns(count) {
  const others = Array.from({ length: CLASSES }, lazyClass);
  for (let lap = 0; lap < 200; lap++) for (const Other of others) assert.equal(new Other('a').display(), 'a');
  keepAlive(others);
  return measure(lazyClass(), count);
}

const proxiesByHand = (count) => measure(ImageProxy, count);

module.exports = { lazyStandIns, proxiesByHand };
