// The entry points. `exports` in package.json is their one list: to add one, copy a neighbour there and in
// `typesVersions`. Its paths say where its source is, since dist/ mirrors src/.
const { posix } = require('node:path');
const manifest = require('../../package.json');

const entries = Object.entries(manifest.exports)
  .filter(([, target]) => target.default !== undefined)
  .map(([subpath, target]) => ({
    /** What follows `proxyweave/` in an import, such as `redis`. */
    subpath: subpath.slice('./'.length),
    /** Its path within src/ and dist/, with no extension. */
    name: posix.relative('dist', target.default.default).replace(/\.js$/, ''),
    /**
     * Whether Node imports it through an .mjs file. An entry that can throw as it loads, for want of a peer, has none:
     * through a second file, Node 20 would report the error as unhandled even where the import's failure is caught.
     */
    hasNodeModule: target.import.node !== undefined,
  }));

const optionalPeers = Object.keys(manifest.peerDependenciesMeta);

module.exports = { entries, optionalPeers };
