// Fails on an import circle in src/, or in the folder given. An import of types counts like any other.
const { join, resolve } = require('node:path');
const { parseCircular, parseDependencyTree } = require('dpdm');

async function main(folder = join(__dirname, '..', 'src')) {
  const cwd = resolve(folder);
  const tree = await parseDependencyTree('**/*.ts', { cwd, context: cwd, transform: false });
  const files = Object.keys(tree).filter((file) => tree[file] !== null);
  if (files.length === 0) throw new Error(`${cwd} has no TypeScript files.`);
  // A circle could hide behind an import that wasn't followed.
  const lost = files.flatMap((file) => tree[file].filter(({ id, request }) => id === null && request.startsWith('.')));
  const faults = [
    ...lost.map(({ issuer, request }) => `${issuer} imports ${request}, which wasn't found.`),
    ...parseCircular(tree).map((circle) => `Import circle: ${[...circle, circle[0]].join(' -> ')}`),
  ];
  if (faults.length > 0) throw new Error(faults.join('\n'));
  console.log(`No import circle among ${files.length} files.`);
}

main(process.argv[2]).catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
