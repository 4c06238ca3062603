const { setImmediate: nextTurn } = require('node:timers/promises');
const { setFlagsFromString } = require('node:v8');
const { runInNewContext } = require('node:vm');

let gc;

/** The bytes in use after full collections, typed arrays included. Between them, finalizers get their turn. */
async function heapBytes() {
  if (gc === undefined) {
    setFlagsFromString('--expose-gc');
    gc = runInNewContext('gc');
  }
  for (let i = 0; i < 4; i++) {
    await nextTurn();
    gc();
  }
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}

/** Makes `count` things and keeps them. It gives them, and the bytes that each added to the heap. */
async function bytesEach(count, make) {
  const kept = new Array(count).fill(undefined);
  const before = await heapBytes();
  for (let i = 0; i < count; i++) kept[i] = make(i);
  return { bytes: ((await heapBytes()) - before) / count, kept };
}

module.exports = { bytesEach, heapBytes };
