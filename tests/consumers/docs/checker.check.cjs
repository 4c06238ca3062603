const assert = require('node:assert/strict');
const { test } = require('node:test');
const { typeErrors } = require('./compile.cjs');
const { checkOutput } = require('./results.cjs');

const errorsOf = (code, language = 'ts') => typeErrors({ code, language, page: 'page.md', line: 10 }).join('\n');

test('the checker reports a type error at its line of the page', () => {
  assert.match(errorsOf("import { registry } from 'proxyweave';\nregistry.resett();"), /^page\.md:12: .*'resett'/);
  assert.match(errorsOf("require('proxyweave').registry.resett();", 'js'), /^page\.md:11: .*'resett'/);
});

test("the checker lets no sample lean on another's imports", () => {
  const use = "expect({ find() {} }).toHaveStats('find', { hits: 1 });";
  assert.equal(errorsOf(`import 'proxyweave/jest';\n${use}`), '');
  assert.match(errorsOf(use), /toHaveStats/);
});

test('the checker refuses a result that is wrong, out of place or never reached', () => {
  checkOutput({ code: 'for (const n of [1, 2]) console.log(n);\n// => 1\n// => 2\nconsole.info(3); // => 3' });
  assert.throws(() => checkOutput({ code: 'console.log(1); // => 2\nconsole.log(2); // => 1' }), /printed 1/);
  assert.throws(() => checkOutput({ code: 'function f() {\n  console.log(1); // => 1\n}' }), /printed nothing/);
  assert.throws(() => checkOutput({ code: '1 + 1; // => 2' }), /The page says 2/);
  assert.throws(() => checkOutput({ code: "console.log(1); // => 1\nthrow Error('late');" }), /late/);
});
