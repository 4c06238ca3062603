const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { build } = require('esbuild');

const ROOT = join(__dirname, '../..');

/** Compiles a program with the package's source into one file. `edit` may change the text of each source file. */
function bundle(entry, outfile, edit = (_path, text) => text) {
  const source = {
    name: 'source',
    setup({ onResolve, onLoad }) {
      onResolve({ filter: /^proxyweave(\/|$)/ }, ({ path }) => ({
        path: join(ROOT, path.replace('proxyweave', 'src'), 'index.ts'),
      }));
      onLoad({ filter: /\.ts$/ }, ({ path }) => ({ contents: edit(path, readFileSync(path, 'utf8')), loader: 'ts' }));
    },
  };
  return build({
    entryPoints: [entry],
    outfile,
    bundle: true,
    platform: 'node',
    target: 'node20',
    packages: 'external',
    plugins: [source],
  });
}

module.exports = { bundle, ROOT };
