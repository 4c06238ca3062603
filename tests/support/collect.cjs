// For programs that run under --expose-gc.
const { setImmediate: nextTurn } = require('node:timers/promises');

/** Several rounds, since finalizers run between turns and free more. */
async function collect() {
  for (let round = 0; round < 3; round++) {
    await nextTurn();
    globalThis.gc();
  }
}

/** How many of the WeakRefs outlast a collection. */
async function countAlive(references) {
  await collect();
  return references.filter((reference) => reference.deref() !== undefined).length;
}

module.exports = { collect, countAlive };
