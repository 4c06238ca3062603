import { runTests } from './runner.mjs';

export default { test: async () => console.log(JSON.stringify(await runTests())) };
