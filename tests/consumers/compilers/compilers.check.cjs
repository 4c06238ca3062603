const assert = require('node:assert/strict');
const { join } = require('node:path');
const { test } = require('node:test');
const { compilers, DIALECTS, NODES } = require('./compilers.cjs');
const expected = require('./expected.json');
const { run } = require('./support/commands.cjs');

for (const [name, compile] of Object.entries(compilers)) {
  for (const [dialect, legacy] of DIALECTS) {
    test(`${name}, ${dialect} decorators, on Node ${Object.keys(NODES).sort().join(', ')}`, () => {
      const folder = join(__dirname, 'out', `${name}-${dialect}`.replaceAll(' ', '-'));
      const [file, ...flags] = compile(folder, legacy);
      const program = `require('${file}').observe().then((seen) => console.log(JSON.stringify([process.version, seen])))`;
      for (const [version, node] of Object.entries(NODES)) {
        const [actual, seen] = JSON.parse(run(node, [...flags, '-e', program], folder, 60_000));
        assert.ok(actual.startsWith(`v${version}.`), `Node ${actual} ran in place of ${version}.`);
        assert.deepEqual({ [version]: seen }, { [version]: expected });
      }
    });
  }
}
