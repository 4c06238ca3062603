// With one decorated class in a process, V8 specialises a library's code for it, which no application enjoys. So each
// subject first serves 40 other classes.
const assert = require('node:assert/strict');
const { decorate } = require('./decorate.cjs');

const CLASSES = 40;
const NAMES = Array.from({ length: 16 }, (_, i) => `name-${i}`);

// Each shape is its own source text, since V8 treats the closures of one function as one call target.
// prettier-ignore
const SHAPES = [
  { args: 'one', make: () => class { run(name) { return name.length; } }, call: (it, name) => it.run(name) },
  { args: 'one', ttl: true, make: () => class { unit = 1; run(n) { return n * this.unit; } }, call: (it, name) => it.run(name.length) },
  { args: 'two', make: () => class { #unit = 1; run(name, n) { return n && name.length * this.#unit; } }, call: (it, name) => it.run(name, 7) },
  { args: 'three', ttl: true, make: () => class { run(name, n, on) { return on ? name.length : n; } }, call: (it, name) => it.run(name, 7, true) },
  { args: 'object', make: () => class { run(query) { return query.name.length; } }, call: (it, name) => it.run({ name, limit: 10 }) },
  { args: 'none', make: () => class { size = 6; run() { return this.size; } }, call: (it, name) => it.run() && name.length },
  { args: 'one', async: true, ttl: true, make: () => class { async run(name) { return name.length; } }, call: (it, name) => it.run(name) },
  { args: 'two', async: true, make: () => class { async run(n, name) { return n && name.length; } }, call: (it, name) => it.run(7, name) },
];

/** The classes stay alive, as an application's do. V8 forgets what it learned from those that are collected. */
const alive = [];
const keepAlive = (crowd) => void alive.push(crowd);

/**
 * Decorates 40 classes and calls them in turn. `decoratorsFor({ args, ttl, async, id })` gives the decorators for one
 * of them. With `awaitAll`, every call is awaited, for libraries that always return a promise.
 */
async function warmCrowd(decoratorsFor, { awaitAll = false, laps = 100 } = {}) {
  const crowd = Array.from({ length: CLASSES }, (_, i) => {
    const { make, call, ...shape } = SHAPES[i % SHAPES.length];
    const Class = decorate(make(), 'run', decoratorsFor({ ...shape, id: `crowd${i}` }));
    return { instance: new Class(), call, waits: awaitAll || shape.async };
  });
  keepAlive(crowd);
  for (let lap = 0; lap < laps; lap++) {
    for (const { instance, call, waits } of crowd) {
      for (const name of NAMES) {
        const result = waits ? await call(instance, name) : call(instance, name);
        assert.equal(result, name.length, 'a warm-up call gave a wrong result');
      }
    }
  }
}

module.exports = { CLASSES, keepAlive, warmCrowd };
