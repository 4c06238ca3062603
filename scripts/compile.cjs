// Compiles the package and the demos without checking types, which `npm run typecheck` does. Jest runs it as well.
const { execFileSync } = require('node:child_process');
const { join } = require('node:path');

function compile() {
  for (const project of ['tsconfig.build.json', 'demo']) {
    const args = [require.resolve('typescript/bin/tsc'), '--project', project, '--noCheck'];
    execFileSync(process.execPath, args, { cwd: join(__dirname, '..'), stdio: 'inherit' });
  }
}

module.exports = compile;
if (require.main === module) compile();
