const { createRequire } = require('node:module');
const { join } = require('node:path');

/** Loads `proxyweave` or one of its subpaths from dist/, through the `exports` of its package.json. */
module.exports = createRequire(join(__dirname, '..', '..', 'package.json'));
