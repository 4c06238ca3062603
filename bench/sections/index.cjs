const { tracesIn } = require('./traces.cjs');

/** The sections, in the order that they run and print. */
function sectionsFor(traceFolder) {
  return [
    require('./hits.cjs'),
    require('./calls.cjs'),
    ...(traceFolder === undefined ? [] : [tracesIn(traceFolder)]),
    require('./memory.cjs'),
    require('./resilience.cjs'),
    require('./redis.cjs'),
  ];
}

module.exports = { sectionsFor };
