import { table } from '../harness/markdown';
import { cell, ratio } from '../harness/report';
import { OTHER_BUILD, type Row, type SampleOf, type Section } from '../harness/section';
import { asyncMisses, firstCalls, guardedHits, hits, misses, personalHits, queryHits } from '../whole/loops';
import { wholeRow } from '../whole/subjects';

function againstByHand(rows: readonly Row[], sampleOf: SampleOf): string {
  const names = ['proxyweave', 'strict', OTHER_BUILD].filter((name) => rows.some((row) => sampleOf(row, name)));
  const lines = rows.map((row) => {
    const byHand = sampleOf(row, 'by-hand');
    const cells = names.flatMap((name) => [cell(sampleOf(row, name)), ratio(sampleOf(row, name), byHand)]);
    return [row.label, cell(byHand), ...cells];
  });
  return table(['call', 'by hand, ns', ...names.flatMap((name) => [`${name}, ns`, 'ratio'])], lines);
}

export const section: Section = {
  title: 'Whole calls',
  note:
    'CPU time, with 40 classes through one call site, against the same job written by hand on lru-cache. ' +
    "Under `configure({ strict: true })`, every row but the personal one declares `per: 'everyone'`.",
  runs: 5,
  table: againstByHand,
  rows: [
    wholeRow('hit', 'a hit', (all) => all.byText, hits),
    wholeRow('miss', 'a sync miss that evicts', (all) => all.byNumber, misses),
    wholeRow('async-miss', "an async miss, against lru-cache's `fetch`", (all) => all.fetched, asyncMisses),
    wholeRow(
      'personal',
      'a personal hit, against a key joined with the id from `AsyncLocalStorage`',
      (all) => all.personal,
      personalHits,
    ),
    wholeRow('guarded', 'an async hit under `@Logged` and a role guard', (all) => all.guarded, guardedHits),
    wholeRow(
      'object',
      'a hit on `{ id, page, fields: [...] }`, against `JSON.stringify`',
      (all) => all.byQuery,
      queryHits,
    ),
    wholeRow(
      'instance',
      'a new instance and its first call, against a Map in a field',
      (all) => all.shortLived,
      firstCalls,
    ),
  ],
};
