// Loads the two copies that are named, runs every scenario both ways round, and writes down how each has ended.
const { writeFileSync } = require('node:fs');
const { pathToFileURL } = require('node:url');
const scenarios = require('./scenarios.cjs');

const SETTINGS = ['principal', 'principalKey', 'caching', 'logger', 'follow', 'strict', 'verify', 'onError'];
const DEFAULTS = Object.fromEntries(SETTINGS.map((name) => [name, undefined]));

async function main() {
  const copies = [];
  for (const path of process.argv.slice(2)) {
    copies.push(path.endsWith('.mjs') ? await import(pathToFileURL(path)) : require(path));
  }
  if (copies[0].runAs === copies[1].runAs) throw new Error('These are one copy.');
  const outcomes = {};
  for (const [name, scenario] of Object.entries(scenarios)) {
    for (const [a, b] of [copies, copies.toReversed()]) {
      a.configure(DEFAULTS);
      a.registry.reset();
      try {
        await scenario(a, b);
        outcomes[name] ??= 'holds';
      } catch (error) {
        outcomes[name] = error.stack;
      }
    }
  }
  writeFileSync('outcomes.json', JSON.stringify(outcomes));
}

void main();
