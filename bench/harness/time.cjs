const assert = require('node:assert/strict');
const { setImmediate: nextTurn } = require('node:timers/promises');

const KEYS = 256;
const SUM_OF_IDS = (KEYS * (KEYS - 1)) / 2;
const BATCH_MS = 4;
const WARM_UP_MS = 150;
const FEWEST_BATCHES = 15;

/** How long a subject is measured for. `--seconds` changes it. */
const timing = { seconds: 0.5 };

/**
 * The time that a tenth of the samples beat. A shared machine may run at half speed for a second at a time, and a median
 * would then compare the spells that two subjects happened to get.
 */
const undisturbed = (times) => times.toSorted((a, b) => a - b)[Math.floor(times.length / 10)];

/**
 * Times `batch(n)`, which makes `n` calls and returns the sum of their results, call `i` giving `i % 256`. The value is
 * nanoseconds for one call, in an undisturbed batch. `calls` counts every call made, the warm-up's too. `stretch` lengthens the
 * run, for calls so slow that V8 would otherwise see too few to optimise them.
 */
async function time(batch, stretch = 1) {
  let laps = 1;
  let calls = 0;

  async function timeBatch() {
    const start = performance.now();
    const sum = await batch(laps * KEYS);
    // Work that a library puts off until the next tick is part of its cost.
    await nextTurn();
    const ms = performance.now() - start;
    assert.equal(sum, laps * SUM_OF_IDS, 'the calls gave wrong results');
    calls += laps * KEYS;
    return ms;
  }

  for (let spent = 0, batches = 0; spent < WARM_UP_MS * stretch || batches < FEWEST_BATCHES; batches++) {
    const ms = await timeBatch();
    spent += ms;
    if (ms < BATCH_MS) laps = Math.ceil(laps * Math.min(2, BATCH_MS / ms));
  }
  const times = [];
  for (let spent = 0; spent < timing.seconds * 1000 * stretch || times.length < FEWEST_BATCHES; spent += times.at(-1)) {
    times.push(await timeBatch());
  }
  return { value: (undisturbed(times) * 1e6) / (laps * KEYS), calls };
}

module.exports = { KEYS, time, timing, undisturbed };
