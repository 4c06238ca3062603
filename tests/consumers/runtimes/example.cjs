const assert = require('node:assert/strict');
const { writeFiles } = require('./support/commands.cjs');
const { blocksOf } = require('./support/samples.cjs');

// No tool may report its use, or look for a newer version of itself.
Object.assign(process.env, {
  DO_NOT_TRACK: '1',
  DENO_NO_UPDATE_CHECK: '1',
  NEXT_TELEMETRY_DISABLED: '1',
  NEXT_IGNORE_INCORRECT_LOCKFILE: '1',
});

/** Puts the README's test among the program's files, with the compiler's options for one dialect. */
function writeExample(experimentalDecorators) {
  const example = blocksOf('README.md').find(({ language, code }) => language === 'ts' && /^test\(/m.test(code));
  assert.ok(example, 'The README has no example with a test.');
  writeFiles(__dirname, {
    'program/readme.ts': example.code,
    'tsconfig.json': { compilerOptions: { target: 'ES2022', experimentalDecorators } },
    'deno.json': { compilerOptions: { experimentalDecorators } },
  });
}

/** Checks what `runTests` gave: the README's test and the one beside it must both have passed. */
function assertPassed({ passed, failed }) {
  assert.deepEqual(failed, []);
  assert.ok(passed.length >= 2, `Only these ran: ${passed}`);
}

module.exports = { assertPassed, writeExample };
