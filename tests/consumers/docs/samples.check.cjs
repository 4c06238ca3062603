const assert = require('node:assert/strict');
const { test } = require('node:test');
const { typeErrors } = require('./compile.cjs');
const { pages } = require('./pages.cjs');
const { checkOutput, isJestTest, jestFailures, showsOutput } = require('./results.cjs');
const { blocksOf } = require('./support/samples.cjs');

const LANGUAGES = { ts: 'ts', typescript: 'ts', js: 'js', javascript: 'js', cjs: 'js' };

// The samples of these pages import each other, or need libraries that this project lacks. guide.check.cjs runs the
// guide's, the `angular` and `orms` consumers their own, and the `frameworks` consumer the rest.
const RUN_ELSEWHERE = ['guide', 'angular', 'frameworks', 'graphql', 'passport', 'orms'].map(
  (name) => `docs/${name}.md`,
);

const samples = pages
  .filter((page) => !RUN_ELSEWHERE.includes(page))
  .flatMap((page) =>
    blocksOf(page)
      .filter(({ language }) => Object.hasOwn(LANGUAGES, language))
      .map((block) => ({ ...block, page, language: LANGUAGES[block.language] })),
  );
assert.ok(samples.length > 0, 'The pages have no samples.');

const jestSamples = samples.filter(isJestTest);
let failures;

for (const sample of samples) {
  const inJest = jestSamples.includes(sample);
  const claim = inJest ? 'passes in Jest' : showsOutput(sample) ? 'prints what it shows' : 'compiles';
  test(`${sample.page}:${sample.line} ${claim}`, () => {
    assert.deepEqual(typeErrors(sample), []);
    if (inJest) {
      assert.ok(!showsOutput(sample), 'In a test, show a result with expect(), since `// =>` is not checked there.');
      failures ??= jestFailures(jestSamples);
      assert.ifError(failures[jestSamples.indexOf(sample)]);
    } else if (showsOutput(sample)) checkOutput(sample);
  });
}
