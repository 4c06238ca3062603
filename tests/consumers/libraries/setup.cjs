const { afterEach, beforeEach } = require('node:test');
const { configure, registry } = require('proxyweave');

/** Collects the codes of what `onError` hears, for each test of the file. */
function useReports() {
  const codes = [];
  beforeEach(() => {
    codes.length = 0;
    registry.reset();
    configure({ onError: (error) => codes.push(error.code ?? error) });
  });
  afterEach(() => configure({ strict: undefined }));
  return codes;
}

module.exports = { useReports };
