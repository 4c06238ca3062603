import assert from 'node:assert/strict';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { LRUCache } from 'lru-cache';
import { Cached } from 'proxyweave';
import { readKeys } from '../../demo/replay/keys';
import { figure, table } from '../harness/markdown';
import { cell } from '../harness/report';
import { OTHER_BUILD, type Result, type Row, type SampleOf, type Section } from '../harness/section';

const SIZES = [250, 1000, 4000];
const LAPS = 50;
const NOT_A_TRACE = /^(\.|readme|licen[cs]e|notice)|\.md$/i;
const CREDITED = /^(web07|web12|orm-busy|orm-night)\./;
const CREDIT =
  'The web and ORM traces are copyright headissue GmbH, Jens Wilke, licensed CC BY 4.0. ' +
  "They come from the Caffeine project's simulator, converted to text.";

type Get = (key: string) => string;
type NewCache = (max: number, load: Get) => Get;
type Trace = () => AsyncIterable<string[]> | Iterable<string[]>;

const ours: NewCache = (max, load) => {
  class Service {
    @Cached({ max }) get(key: string): string {
      return load(key);
    }
  }
  const service = new Service();
  return (key) => service.get(key);
};

const lruCache: NewCache = (max, load) => {
  const cache = new LRUCache<string, string>({ max, memoMethod: load });
  return (key) => cache.memo(key);
};

/** Hit rates in percent, by size, counted from how often the body ran. `value` is the number of calls. */
async function replay(trace: Trace, sizes: readonly number[], newCache: NewCache): Promise<Result> {
  const caches = sizes.map((max) => {
    const cache = {
      max,
      loads: 0,
      get: newCache(max, (key) => {
        cache.loads++;
        return key;
      }),
    };
    return cache;
  });
  let calls = 0;
  for await (const keys of trace()) {
    calls += keys.length;
    for (const key of keys) for (const { get } of caches) assert.equal(get(key), key, "a call got another key's value");
  }
  assert.ok(calls > 0, 'The trace has no keys. A trace has one key a line.');
  return { value: calls, ...Object.fromEntries(caches.map(({ max, loads }) => [max, 100 * (1 - loads / calls)])) };
}

function rowOf(id: string, label: string, sizes: readonly number[], trace: Trace): Row {
  const proxyweave = (): Promise<Result> => replay(trace, sizes, ours);
  const subjects = { proxyweave, 'lru-cache': () => replay(trace, sizes, lruCache), [OTHER_BUILD]: proxyweave };
  return { id, label, untimed: true, subjects };
}

function loop(length: number): Row {
  const lap = (): string[] => Array.from({ length }, (_, i) => `key-${i}`);
  return rowOf(`loop-${length}`, `a loop over ${figure(length)} keys`, [1000], () => Array<string[]>(LAPS).fill(lap()));
}

/** Every file of a folder but its documents. */
function tracesIn(folder: string): Row[] {
  if (!statSync(folder, { throwIfNoEntry: false })?.isDirectory()) {
    throw new Error(`--traces needs a folder, and ${folder} isn't one.`);
  }
  const names = readdirSync(folder).filter((name) => !NOT_A_TRACE.test(name) && statSync(join(folder, name)).isFile());
  if (names.length === 0)
    throw new Error(`${folder} has no trace files. A trace has one key a line, plain or gzipped.`);
  return names.sort().map((name) => rowOf(name, name, SIZES, () => readKeys(join(folder, name))));
}

function hitRates(rows: readonly Row[], sampleOf: SampleOf): string {
  const names = ['proxyweave', 'lru-cache', OTHER_BUILD].filter((name) => rows.some((row) => sampleOf(row, name)));
  const lines = rows.flatMap((row) => {
    const samples = names.map((name) => sampleOf(row, name));
    return SIZES.filter((max) => samples.some((sample) => sample && (sample.length === 0 || max in sample[0]!))).map(
      (max) => [row.label, figure(max), ...samples.map((sample) => cell(sample, String(max), 2))],
    );
  });
  return table(['trace', 'entries', ...names.map((name) => `${name}, %`)], lines);
}

/** The section for the loops, and for the traces in a folder. */
export function sectionFor(folder: string | undefined): Section {
  const rows = [...(folder === undefined ? [] : tracesIn(folder)), loop(1011), loop(1500)];
  const note = `Keys are text, and each cache starts empty. A loop runs ${LAPS} times.`;
  return {
    title: 'Hit rates',
    note: rows.some(({ id }) => CREDITED.test(id)) ? `${note} ${CREDIT}` : note,
    table: hitRates,
    rows,
  };
}
