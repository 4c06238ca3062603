import { writeArguments } from '../history/arguments';
import { HIT_KINDS } from '../history/counts';
import { partsOf } from '../history/tags';
import type { InspectedCall, InspectedEntry, InspectedEviction, MissReason } from '../inspection';
import { inspectionOf } from '../report';
import type { View } from '../start';
import type { Address } from './address';
import { adviceOn, LABELS } from './advice';
import { drawingOf } from './drawing';
import { count, counted, duration, percent } from './format';
import { type Content, html, type Markup } from './html';
import { type CachedMember, type CacheSummary, isCached, type Member } from './members';
import { adviceCard, bar, countCell, linkTo, section, table, tile, trendChart } from './parts';

const MOST_ENTRIES = 100;
const MOST_TAGS = 6;
const HITS = { memory: 'From memory', store: 'From the store', stale: 'Stale', joined: 'Joined a load' };
const NOTHING = html`<span class="faint">–</span>`;

const head = (...labels: string[]): Content =>
  labels.map((label) => html`<th scope="col" class="${label[0] === '#' && 'number'}">${label.replace('#', '')}</th>`);

const argumentsCell = (args: unknown[] | undefined): Markup =>
  html`<td class="arguments">${args === undefined ? NOTHING : html`<code>${writeArguments(args, 300)}</code>`}</td>`;

/** The options that decide what a cache keeps, as they were written. A function shows only that it is one. */
function optionsOf({ caches }: CacheSummary): Content {
  const { options, max } = caches[0]!.plan;
  return Object.entries({ ...options, max })
    .filter(([name, value]) => value !== undefined && name !== 'name')
    .map(([name, value]) => (typeof value === 'function' || typeof value === 'object' ? name : `${name}: ${value}`))
    .map((text) => html`<code class="chip">${text}</code> `);
}

function counters({ stats }: Member): Markup {
  const tiles = Object.entries(stats)
    .filter(([name]) => name !== 'hitRate')
    .map(([name, value]) => tile(name, count(value as number)));
  const rate = stats.hits + stats.misses > 0 && tile('Hit rate', percent(stats.hitRate));
  return html`<dl class="card tiles counters">${rate}${tiles}</dl>`;
}

function outcomes(cache: CacheSummary): Markup {
  const all = cache.hitCount + cache.missCount;
  const row = (kind: string, label: string, calls: number, detail: Content): Markup =>
    html`<tr>
      <th scope="row" class="nowrap"><span class="dot ${kind}"></span>${label}</th>
      <td class="wide">${bar([{ kind, share: calls / all }])}</td>
      <td class="number">${percent(calls / all)}</td>
      ${countCell(calls)}
      <td class="soft">${detail}</td>
    </tr>`;
  const latest = (reason: MissReason): string | undefined =>
    cache.histories.flatMap(({ lastMisses }) => lastMisses[reason]?.cause?.detail ?? [])[0];
  const rows = [
    ...HIT_KINDS.filter((kind) => cache.hits[kind] > 0).map((kind) => row('hit', HITS[kind], cache.hits[kind], '')),
    ...cache.reasons.map((reason) => row(reason, LABELS[reason], cache.misses[reason], latest(reason))),
  ];
  const splits = cache.splits.map(
    ([path, misses], at) => html`${at > 0 && ', '}<code>${path}</code> (${counted(misses, 'miss', 'misses')})`,
  );
  return section('Hits, and why it missed', trendChart(cache), [
    table(
      'Outcomes',
      head('Outcome', 'Of all calls', '#Share', '#Calls', 'The latest'),
      rows,
      'It has not been called yet.',
    ),
    splits.length > 0 && html`<p class="soft more">Near-equal calls differed in ${splits}.</p>`,
  ]);
}

function tagChip(tag: string): Markup {
  const { kind, family, item } = partsOf(tag);
  if (kind === 'tag') return html`<code class="chip">${tag}</code> `;
  return html`<code class="chip"
    ><span class="soft">${item === undefined ? 'table' : 'rows'}</span> ${family} ${item}</code
  > `;
}

function entryRow(
  address: Address,
  { args, principal, ageMs, freshForMs, tags, madeFrom }: InspectedEntry,
  at: number,
): Markup {
  const freshness = freshForMs === undefined ? 'until evicted' : freshForMs > 0 ? duration(freshForMs) : undefined;
  return html`<tr>
    ${argumentsCell(args)}
    <td>${principal ?? NOTHING}</td>
    <td class="number">${ageMs === undefined ? NOTHING : duration(ageMs)}</td>
    <td class="number">${freshness ?? html`<span class="bad">stale for ${duration(-freshForMs!)}</span>`}</td>
    <td>
      ${tags.slice(0, MOST_TAGS).map(tagChip)}${tags.length > MOST_TAGS && `and ${count(tags.length - MOST_TAGS)} more`}
    </td>
    <td>${madeFrom.map((name, place) => [place > 0 && ', ', linkTo(address, name, `entry ${at}`)])}</td>
  </tr>`;
}

function callRow({ args, principal, outcome, reason, detail }: InspectedCall): Markup {
  return html`<tr>
    ${argumentsCell(args)}
    <td>${principal ?? NOTHING}</td>
    <td class="nowrap"><span class="dot ${reason ?? 'hit'}"></span>${outcome === 'miss' ? LABELS[reason!] : 'Hit'}</td>
    <td class="soft">${detail}</td>
  </tr>`;
}

function evictionRow({ by, of, reached, ageMs }: InspectedEviction): Markup {
  return html`<tr>
    <td class="nowrap soft">${duration(ageMs)} ago</td>
    <td>${by}</td>
    <td>${of}</td>
    <td class="number ${reached === 0 && 'warning'}">
      ${reached === 0 ? 'nothing' : counted(reached, 'entry', 'entries')}
    </td>
  </tr>`;
}

function cacheSections(view: View, address: Address, member: CachedMember, all: readonly Member[]): Content {
  const { cache } = member;
  const { entries, calls, evictions } = inspectionOf(view, cache.caches);
  const finds = (args: unknown[] | undefined, ...more: unknown[]): boolean =>
    address.search === '' || address.finds([writeArguments(args ?? [], 300), ...more].join(' '));
  const found = entries
    .filter(({ args, principal, tags, madeFrom }) => finds(args, principal, ...tags, ...madeFrom))
    .sort((a, b) => (a.ageMs ?? Number.MAX_VALUE) - (b.ageMs ?? Number.MAX_VALUE));
  const entryRows = found.slice(0, MOST_ENTRIES).map((entry, at) => entryRow(address, entry, at));
  const callRows = calls.filter(({ args, principal, detail }) => finds(args, principal, detail)).map(callRow);
  const evictionRows = evictions.filter(({ by, of }) => finds([], by, of)).map(evictionRow);
  const none = (text: string): string => (address.search === '' ? text : 'None matches the search.');
  const advice = adviceOn(cache);
  const entryHead = head('Arguments', 'Principal', '#Age', '#Fresh for', 'Tags', 'Made from');
  const shown =
    entryRows.length < entries.length ? `${count(entryRows.length)} of ${count(cache.held)}` : count(entries.length);
  return [
    advice && adviceCard(advice, ''),
    outcomes(cache),
    drawingOf(address, all.filter(isCached), [member], member),
    section(
      'Calls',
      'Newest first',
      table(
        'Calls',
        head('Arguments', 'Principal', 'Outcome', 'Why'),
        callRows.reverse(),
        none('It has not been called yet.'),
      ),
    ),
    section(
      'Evictions',
      'Newest first',
      table(
        'Evictions',
        head('When', 'By', 'Of', '#Reached'),
        evictionRows.reverse(),
        none('None has been aimed at it.'),
      ),
    ),
    section(
      'Entries',
      `${shown}, newest first. Values are never shown.`,
      table('Entries', entryHead, entryRows, none('It holds nothing in this process.')),
    ),
  ];
}

/** The page of the members that have one name. */
export function memberPage(view: View, address: Address, all: readonly Member[]): Markup {
  const member = all.find(({ name }) => name === address.name);
  const title = html`<div class="title">
    <a href="${address.of(undefined)}" data-key="back">← All caches</a>
    <h2>${address.name}</h2>
    <p><span class="soft">${member?.aspects.join(' › ')}</span> ${member?.cache && optionsOf(member.cache)}</p>
  </div>`;
  if (member === undefined)
    return html`${title}
      <p class="card empty">This process has no member of that name.</p>`;
  return html`${title} ${counters(member)} ${isCached(member) && cacheSections(view, address, member, all)}`;
}
