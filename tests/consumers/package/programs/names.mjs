// Prints, for each entry point given, the names that `require` finds and `import` doesn't.
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
const missing = [];
for (const entry of process.argv.slice(2)) {
  const [imported, required] = [await import(entry), require(entry)];
  missing.push(...Object.keys(required).filter((name) => imported[name] !== required[name]));
}
console.log(JSON.stringify(missing));
