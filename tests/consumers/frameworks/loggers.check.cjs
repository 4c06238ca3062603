const assert = require('node:assert/strict');
const { test } = require('node:test');
const { attempt } = require('./support/commands.cjs');
require('./build.cjs');

const PINO_LEVELS = require('pino').levels.labels;
const logTo = (logger) => `require('proxyweave').configure({ logger: require('proxyweave').logTo(${logger}) });`;

// The code that sets each logger up, and a function that reads a line of its output.
const LOGGERS = {
  pino: [
    "require('./dist/samples/frameworks/logger.js');",
    ({ level, msg, err, ...fields }) => ({ ...fields, level: PINO_LEVELS[level], message: msg, error: err }),
  ],
  winston: [
    `const { createLogger, transports } = require('winston');
    ${logTo('createLogger({ transports: [new transports.Console()] })')}`,
    (line) => line,
  ],
  "Nest's logger": [
    `const { ConsoleLogger, Logger } = require('@nestjs/common');
    Logger.overrideLogger(new ConsoleLogger({ json: true }));
    ${logTo("new Logger('proxyweave')")}`,
    ({ level, message }) => ({ ...message, level: level === 'log' ? 'info' : level }),
  ],
};

for (const [name, [setUp, read]] of Object.entries(LOGGERS)) {
  test(`logTo writes ${name} one line for each call, at its level`, () => {
    const { status, output } = attempt(process.execPath, ['-e', `${setUp} require('./dist/calls.js');`], __dirname);
    assert.equal(status, 0, output);
    const lines = output.split('\n').filter(Boolean);
    const records = lines.map((line) => read(JSON.parse(line)));
    // Nest writes errors to stderr, so the order is lost.
    const { find, fail, purge } = Object.fromEntries(records.map((record) => [record.message.slice(7), record]));

    assert.equal(records.length, 3, output);
    assert.deepEqual([find.level, find.outcome, find.cache, find.principal], ['info', 'returned', 'miss', 'ada']);
    assert.equal(typeof find.durationMs, 'number');
    assert.equal(find.args[0].note, 'one\ntwo %s');
    assert.doesNotMatch(output, /hunter2/);
    assert.deepEqual([fail.level, fail.outcome, fail.error.message], ['error', 'threw', 'out of stock']);
    assert.deepEqual([purge.level, purge.outcome], ['warn', 'denied']);
  });
}
