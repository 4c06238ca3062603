// Prints the names that each entry point given exports, in each way of loading it.
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';

const require = createRequire(import.meta.url);
const manifest = pathToFileURL(require.resolve('proxyweave/package.json'));
const { exports: targets } = require('proxyweave/package.json');
const names = {};
for (const entry of process.argv.slice(2)) {
  const [imported, required] = [await import(entry), require(entry)];
  const bundled = await import(new URL(targets[entry.replace('proxyweave', '.')].module, manifest));
  const all = Object.keys(required).sort();
  // A default import gives the whole entry, unless that has a default of its own.
  const wholeOf = (module) => ('default' in required ? module : module.default);
  names[entry] = {
    required: all,
    imported: all.filter((name) => imported[name] === required[name]),
    byDefault: all.filter((name) => wholeOf(imported)[name] === required[name]),
    forBundlers: Object.keys(wholeOf(bundled)).filter((name) => name !== 'default' || 'default' in required),
  };
}
console.log(JSON.stringify(names));
