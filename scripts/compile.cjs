// Compiles the package and the demos without checking types, which `npm run typecheck` does. Jest runs it as well.
const { execFileSync } = require('node:child_process');
const { join } = require('node:path');
const { buildPackage } = require('./build/package.cjs');

async function compile() {
  await buildPackage({ check: false });
  const args = [require.resolve('typescript/bin/tsc'), '--project', 'demo', '--noCheck'];
  execFileSync(process.execPath, args, { cwd: join(__dirname, '..'), stdio: 'inherit' });
}

module.exports = compile;
if (require.main === module) void compile();
