import { runTests } from './runner.mjs';

console.log(JSON.stringify(await runTests()));
