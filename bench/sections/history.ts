import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Cached, weave } from 'proxyweave';
import { inspect, startHistory } from 'proxyweave/inspect';
import { table } from '../harness/markdown';
import { cell, list } from '../harness/report';
import type { Result, Row, Section, Subject } from '../harness/section';
import { heapBytes } from '../memory/heap';
import { hits, misses, personalHits, queryHits } from '../whole/loops';
import { decorated } from '../whole/subjects';

const CALLS = 10_000_000;
const MEMBERS = 10_000;

function costRow(id: string, label: string, subject: Subject): Row {
  const on: Subject = (surroundings) => (startHistory(), subject(surroundings));
  return { id, label, base: 'off', subjects: { off: subject, on } };
}

function defineService(max: number): new () => { get(key: number): number } {
  class Service {
    get(key: number): number {
      return key;
    }
  }
  weave(Service, { get: [Cached({ max })] });
  return Service;
}

/** The kilobytes that a cache of 1,000 and its history hold, after a tenth of the distinct calls and after all. */
async function overCalls(): Promise<Result> {
  const service = new (defineService(1000))();
  const empty = await heapBytes();
  startHistory();
  let early = 0;
  for (let key = 1; key <= CALLS; key++) {
    service.get(key);
    if (key % 100_000 === 0) await nextTurn();
    if (key === CALLS / 10) early = (await heapBytes()) - empty;
  }
  const late = (await heapBytes()) - empty;
  assert.equal(inspect(service, 'get').misses.newKey, CALLS, 'the history must have seen every call');
  return { value: late / 1024, early: early / 1024 };
}

/** The kilobytes that stopping the history frees, after 50 distinct calls of a tenth of the members, and of all. */
async function overMembers(): Promise<Result> {
  const services = Array.from({ length: MEMBERS }, () => new (defineService(10))());
  async function heldFor(count: number): Promise<number> {
    const stop = startHistory();
    for (const service of services.slice(0, count)) for (let key = 0; key < 50; key++) service.get(count + key);
    assert.equal(inspect(services[count - 1]!, 'get').misses.newKey, 50, 'the history must have seen the last calls');
    const before = await heapBytes();
    stop();
    return (before - (await heapBytes())) / 1024;
  }
  return { early: await heldFor(MEMBERS / 10), value: await heldFor(MEMBERS) };
}

export const section: Section = {
  title: 'With a history',
  note:
    'Calls are measured as whole calls are, with `startHistory()` and without. ' +
    'The heap is measured after a full collection: after a tenth of the calls or members, and after all.',
  rows: [
    costRow(
      'hit',
      'a hit',
      decorated((all) => all.byText.decorated({}), hits),
    ),
    costRow(
      'personal-hit',
      "a hit on a principal's own entry",
      decorated((all) => all.personal.decorated({}), personalHits),
    ),
    costRow(
      'query-hit',
      'a hit with an object argument',
      decorated((all) => all.byQuery.decorated({}), queryHits),
    ),
    costRow(
      'miss',
      'a miss',
      decorated((all) => all.byNumber.decorated({}), misses),
    ),
    { id: 'heap-calls', label: 'ten million distinct calls', untimed: true, subjects: { on: overCalls } },
    { id: 'heap-members', label: '10,000 members', untimed: true, subjects: { on: overMembers } },
  ],
  table(rows, sampleOf) {
    const [timed, heaps] = [rows.filter((row) => !row.untimed), rows.filter((row) => row.untimed)];
    const lines = heaps.map((row) => [
      row.label,
      cell(sampleOf(row, 'on'), 'early', 0),
      cell(sampleOf(row, 'on'), 'value', 0),
    ]);
    const tables = [
      timed.length > 0 && list('ns')(timed, sampleOf),
      heaps.length > 0 && table(['heap', 'after a tenth, KB', 'after all, KB'], lines),
    ];
    return tables.filter(Boolean).join('\n\n');
  },
};
