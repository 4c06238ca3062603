const assert = require('node:assert/strict');
const { readdirSync, statSync } = require('node:fs');
const { join } = require('node:path');
const built = require('../harness/built.cjs');
const { decorate } = require('../harness/decorate.cjs');
const { figure, table } = require('../harness/markdown.cjs');
const { isMeasured, verdictTable } = require('../harness/report.cjs');

const SIZES = [250, 1000, 4000];
const NOT_A_TRACE = /^(\.|readme|licen[cs]e|notice)|\.md$/i;
const CREDITED = /^(web07|orm-busy)\./;
const CREDIT =
  'The traces web07 and orm-busy are copyright headissue GmbH, Jens Wilke, licensed CC BY 4.0. ' +
  "They come from the Caffeine project's simulator, converted to text.";

/** Hit rates in percent, counted from how often the body ran. `newCache(max, load)` gives the function to call. */
async function replay(file, newCache) {
  const { readKeys } = built('./.build/demo/replay/keys.js');
  const loads = SIZES.map(() => 0);
  const caches = SIZES.map((max, i) =>
    newCache(max, (key) => {
      loads[i]++;
      return key;
    }),
  );
  let calls = 0;
  for await (const keys of readKeys(file)) {
    calls += keys.length;
    for (const key of keys) for (const get of caches) assert.equal(get(key), key, "a call got another key's value");
  }
  assert.ok(calls > 0, `${file} has no keys. A trace has one key a line.`);
  return { calls, rates: loads.map((count) => 100 * (1 - count / calls)) };
}

function ours(max, load) {
  class Service {
    get(key) {
      return load(key);
    }
  }
  const service = new (decorate(Service, 'get', built('proxyweave').Cached({ max })))();
  return (key) => service.get(key);
}

function lruCache(max, load) {
  const cache = new (require('lru-cache').LRUCache)({ max, memoMethod: load });
  return (key) => cache.memo(key);
}

const signed = (points) => `${points < 0 ? '-' : '+'}${figure(Math.abs(points), 2)}`;

function hitRates(rows, resultOf) {
  const gains = [];
  const lines = rows.flatMap((row) => {
    const pair = [resultOf(row, 'proxyweave'), resultOf(row, 'lru-cache')];
    return SIZES.map((max, i) => {
      const rates = pair.map((result) => (isMeasured(result) ? figure(result.rates[i], 2) : result ? 'failed' : '–'));
      if (!pair.every(isMeasured)) return [row.label, figure(max), ...rates, '–'];
      gains.push(pair[0].rates[i] - pair[1].rates[i]);
      return [row.label, figure(max), ...rates, signed(gains.at(-1))];
    });
  });
  const least = Math.min(...gains);
  const mean = gains.reduce((sum, gain) => sum + gain, 0) / gains.length;
  const verdicts = [
    { label: 'the worst point', text: 'at or above LRU', measured: signed(least), met: least >= 0 },
    { label: 'the average', text: 'two points above LRU', measured: signed(mean), met: mean >= 2 },
  ];
  return [
    table(['trace', 'entries', 'proxyweave, %', 'lru-cache, %', 'points gained'], lines),
    gains.length > 0 && verdictTable(verdicts),
    rows.some(({ id }) => CREDITED.test(id)) && CREDIT,
  ]
    .filter(Boolean)
    .join('\n\n');
}

/** The section for the traces in a folder: every file but its documents. */
function tracesIn(folder) {
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    throw new Error(`--traces needs a folder, and ${folder} isn't one.`);
  }
  const names = readdirSync(folder).filter((name) => !NOT_A_TRACE.test(name) && statSync(join(folder, name)).isFile());
  if (names.length === 0)
    throw new Error(`${folder} has no trace files. A trace has one key a line, plain or gzipped.`);
  const rows = names.sort().map((name) => ({
    id: name,
    label: name,
    untimed: true,
    subjects: {
      proxyweave: () => replay(join(folder, name), ours),
      'lru-cache': () => replay(join(folder, name), lruCache),
    },
  }));
  return { id: 'traces', title: 'Hit rates', table: hitRates, rows };
}

module.exports = { tracesIn };
