const assert = require('node:assert/strict');
const { test } = require('node:test');
const { attempt } = require('./support/commands.cjs');
require('./build.cjs');

const NEST_AS_JSON = `
  const { ConsoleLogger, Logger } = require('@nestjs/common');
  Logger.overrideLogger(new ConsoleLogger({ json: true }));`;
const PINO_LEVELS = require('pino').levels.labels;

// Each reads a line of its logger's output.
const LOGGERS = {
  pino: ({ level, msg, err, ...fields }) => ({ ...fields, level: PINO_LEVELS[level], name: msg, error: err?.message }),
  winston: ({ message, ...fields }) => ({ ...fields, name: message }),
  'nest-logger': ({ level, message }) => ({ ...message, level: level === 'log' ? 'info' : level }),
};

for (const [recipe, read] of Object.entries(LOGGERS)) {
  test(`the ${recipe} recipe writes one line for each call and failure, at its level`, () => {
    const setUp = recipe === 'nest-logger' ? NEST_AS_JSON : '';
    const program = `${setUp} require('./dist/recipes/${recipe}.js'); require('./dist/calls.js');`;
    const { status, output } = attempt(process.execPath, ['-e', program], __dirname);
    assert.equal(status, 0, output);
    const lines = output.split('\n').filter(Boolean);
    const records = lines.map((line) => read(JSON.parse(line)));
    // Nest writes errors to stderr, so the order is lost.
    const { find, fail, purge, count } = Object.fromEntries(records.map((record) => [record.name.slice(7), record]));

    assert.equal(records.length, 4, output);
    assert.deepEqual([find.level, find.outcome, find.cache, find.principal], ['info', 'returned', 'miss', 'ada']);
    assert.equal(typeof find.durationMs, 'number');
    assert.equal(find.args[0].note, 'one\ntwo %s');
    assert.doesNotMatch(output, /hunter2/);
    assert.deepEqual([fail.level, fail.outcome], ['error', 'threw']);
    assert.match(fail.error, /out of stock/);
    assert.deepEqual([purge.level, purge.outcome], ['warn', 'denied']);
    assert.equal(count.level, 'warn');
    assert.match(count.error, /no verdict/);
  });
}
