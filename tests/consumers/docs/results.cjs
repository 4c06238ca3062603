// A sample shows a result as a Jest test, or as a `// => text` comment. After `console.log(...)` such comments are all
// that the call prints, line breaks aside. Anywhere else, each is a whole line that something else prints, in order.
const assert = require('node:assert/strict');
const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const ts = require('typescript');
const { toCommonJs } = require('./compile.cjs');
const { attempt, node, writeFiles } = require('./support/commands.cjs');

const RESULT = /\/\/ =>(.*)/g;
const squeeze = (text) => text.replace(/\s+/g, ' ').trim();

function callsIn(code) {
  const calls = [];
  const visit = (child) => {
    if (ts.isCallExpression(child)) calls.push(child);
    ts.forEachChild(child, visit);
  };
  visit(ts.createSourceFile('sample.ts', code, ts.ScriptTarget.Latest, true));
  return calls;
}

const isJestTest = ({ code }) =>
  callsIn(code).some(({ expression }) => /^(test|it)(\.each)?$/.test(expression.getText()));

const showsOutput = ({ code }) => code.includes('// =>');

/** Runs a sample, which must end by itself, and compares what it prints with its comments. */
function checkOutput({ code }) {
  const logs = callsIn(code).filter(({ expression }) => expression.getText() === 'console.log');
  const expected = {};
  const elsewhere = [];
  for (const { index, 1: text } of code.matchAll(RESULT)) {
    const call = logs.find(({ end }) => end <= index && /^[\s;,)]*(\/\/.*\s*)*$/.test(code.slice(end, index)));
    if (call === undefined) elsewhere.push(squeeze(text));
    else expected[call.end] = squeeze(`${expected[call.end] ?? ''} ${text}`);
  }
  let recording = code;
  for (const { end, expression } of logs.filter((call) => call.end in expected).reverse()) {
    recording = `${recording.slice(0, expression.getStart())}recorderFor(${end})${recording.slice(expression.end)}`;
  }
  writeFiles(__dirname, { 'sample.cjs': toCommonJs(recording) });
  const output = node(['--require', './record.cjs', 'sample.cjs'], __dirname, 30_000);

  const printed = JSON.parse(readFileSync(join(__dirname, 'printed.json'), 'utf8'));
  for (const [end, text] of Object.entries(expected)) {
    const call = logs.find((candidate) => candidate.end === Number(end)).getText();
    const actual = printed[end] && squeeze(printed[end]);
    assert.equal(actual, text, `${call} printed ${actual ?? 'nothing'}, and the page says ${text}`);
  }
  const lines = output.split('\n').map(squeeze);
  for (const text of elsewhere) {
    assert.ok(lines.includes(text), `The page says ${text}, and the sample printed:\n${output}`);
    lines.splice(0, lines.indexOf(text) + 1);
  }
}

/** Runs samples in one Jest, and returns for each what went wrong, or `undefined` if it passed. */
function jestFailures(samples) {
  const names = samples.map((_, index) => join('jest', `${index}.test.js`));
  writeFiles(__dirname, Object.fromEntries(samples.map(({ code }, index) => [names[index], toCommonJs(code)])));
  const config = JSON.stringify({ transform: {} });
  const args = [
    require.resolve('jest/bin/jest'),
    '--config',
    config,
    '-i',
    '--json',
    '--outputFile=jest.json',
    ...names,
  ];
  const { status, output } = attempt(process.execPath, args, __dirname, 120_000);
  assert.ok(status !== null, `Jest didn't end by itself:\n${output}`);
  const { testResults } = JSON.parse(readFileSync(join(__dirname, 'jest.json'), 'utf8'));
  return names.map((name) => {
    const result = testResults.find((candidate) => candidate.name.endsWith(name));
    return result?.status === 'passed' ? undefined : result?.message || 'Jest ran no test of it.';
  });
}

module.exports = { checkOutput, isJestTest, jestFailures, showsOutput };
