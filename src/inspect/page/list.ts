import { REASONS } from '../history/counts';
import type { Address } from './address';
import { adviceOn, LABELS } from './advice';
import { drawingOf } from './drawing';
import { count, counted, percent } from './format';
import { type Content, html, type Markup } from './html';
import { type CachedMember, type CacheSummary, isCached, type Member, sum } from './members';
import { adviceCard, callsBar, countCell, linkTo, section, table, tile, trendChart } from './parts';

const MOST_ROWS = 500;
const MOST_CARDS = 3;

const mainReason = (cache: CacheSummary | undefined): string => (cache?.reasons[0] ? LABELS[cache.reasons[0]] : '');

/** What the list can be sorted by. A cache that has never been called comes after the worst and the best. */
const COLUMNS: Record<string, (member: Member) => number | string | undefined> = {
  name: ({ name }) => name.toLowerCase(),
  hitRate: ({ stats }) => (stats.hits + stats.misses === 0 ? undefined : stats.hitRate),
  reason: ({ cache }) => mainReason(cache) || undefined,
  calls: ({ stats }) => stats.calls,
  misses: ({ stats }) => stats.misses,
  entries: ({ cache }) => cache?.held,
  evictions: ({ stats }) => stats.evictions,
  executions: ({ stats }) => stats.executions,
  errors: ({ stats }) => stats.errors,
  denied: ({ stats }) => stats.denied,
};

function sorted(members: readonly Member[], sort: string): Member[] {
  const [column, sign] = sort.startsWith('-') ? [sort.slice(1), -1] : [sort, 1];
  const valueOf = Object.hasOwn(COLUMNS, column) ? COLUMNS[column]! : () => 0;
  const compare = (a: number | string | undefined, b: typeof a): number =>
    a === b ? 0 : a === undefined ? 1 : b === undefined ? -1 : a < b ? -sign : sign;
  return [...members].sort((a, b) => compare(valueOf(a), valueOf(b)) || b.stats.calls - a.stats.calls);
}

/** The headings of a table's columns. Counts sort with the largest first, and the rest with the smallest. */
function headings(address: Address, place: string, columns: readonly [label: string, column?: string][]): Content {
  return columns.map(([label, column]) => {
    if (column === undefined) return html`<th scope="col">${label}</th>`;
    const isCount = !['name', 'reason', 'hitRate'].includes(column);
    const [first, second] = isCount ? [`-${column}`, column] : [column, `-${column}`];
    const order = address.sort === column ? 'ascending' : address.sort === `-${column}` ? 'descending' : 'none';
    const href = address.with({ sort: address.sort === first ? second : first });
    return html`<th scope="col" class="${isCount && 'number'}" aria-sort="${order}">
      <a href="${href}" data-sort data-key="${place} ${column}">${label}</a>
    </th>`;
  });
}

function cacheRow(address: Address, { name, stats, cache }: CachedMember): Markup {
  const [reason] = cache.reasons;
  const isFull = cache.held > 0 && cache.held >= cache.room;
  return html`<tr>
    <th scope="row">${linkTo(address, name, 'row')}</th>
    <td>
      <div class="rate">
        <b class="${adviceOn(cache) && 'bad'}">${stats.hits + stats.misses === 0 ? '–' : percent(stats.hitRate)}</b>
        ${callsBar(cache)}
      </div>
    </td>
    <td class="nowrap">${reason && html`<span class="dot ${reason}"></span>${LABELS[reason]}`}</td>
    <td>${trendChart(cache)}</td>
    ${countCell(stats.calls)} ${countCell(stats.misses)}
    <td class="number ${cache.held === 0 && 'faint'}">
      ${isFull && html`<span class="chip">full</span> `}${count(cache.held)}
    </td>
    ${countCell(stats.evictions)} ${countCell(stats.errors, 'bad')}
  </tr>`;
}

const USUAL = ['calls', 'executions', 'errors', 'denied', 'hitRate'];

function otherRow(address: Address, { name, aspects, stats }: Member): Markup {
  const more = Object.entries(stats).filter(([counter, value]) => !USUAL.includes(counter) && value !== 0);
  return html`<tr>
    <th scope="row">${linkTo(address, name, 'row')}</th>
    <td class="soft">${aspects.join(' › ')}</td>
    <td class="soft">${more.map(([counter, value]) => `${counter} ${count(value as number)}`).join(', ')}</td>
    ${countCell(stats.calls)} ${countCell(stats.executions)} ${countCell(stats.errors, 'bad')}
    ${countCell(stats.denied)}
  </tr>`;
}

function totals(caches: readonly CachedMember[]): Markup {
  const hits = sum(caches.map(({ stats }) => stats.hits));
  const misses = sum(caches.map(({ stats }) => stats.misses));
  return html`<dl class="card tiles">
    ${tile('Hit rate', hits + misses === 0 ? '–' : percent(hits / (hits + misses)), `over ${counted(caches.length, 'cache')}`)}
    ${tile('Hits', count(hits))} ${tile('Misses', count(misses))}
    ${tile('Entries', count(sum(caches.map(({ cache }) => cache.held))))}
  </dl>`;
}

function troubles(address: Address, caches: readonly CachedMember[]): Content {
  const troubled = caches.filter(({ cache }) => adviceOn(cache)).sort((a, b) => b.cache.missCount - a.cache.missCount);
  if (troubled.length === 0) return undefined;
  const cards = troubled.slice(0, MOST_CARDS).map(({ name, cache }) => {
    const share = percent(cache.missCount / (cache.missCount + cache.hitCount));
    return adviceCard(
      adviceOn(cache)!,
      html`<p>${linkTo(address, name, 'card')} <span class="bad">${share} missed</span></p>`,
    );
  });
  const worst =
    troubled.length > MOST_CARDS ? `. These ${MOST_CARDS} miss most, and the others are red in the list` : '';
  const remark = `${counted(troubled.length, 'cache misses', 'caches miss')} more often than not${worst}`;
  return section('Needs a look', remark, html`<div class="cards">${cards}</div>`);
}

function legend(caches: readonly CachedMember[]): Content {
  const reasons = REASONS.filter((reason) => caches.some(({ cache }) => cache.misses[reason] > 0));
  return [['hit', 'Hit'], ...reasons.map((reason) => [reason, LABELS[reason]])].map(
    ([kind, label]) => html`<span class="key"><span class="dot ${kind}"></span>${label}</span> `,
  );
}

const cutShort = (members: readonly Member[]): Content =>
  members.length > MOST_ROWS &&
  html`<p class="soft more">${count(members.length - MOST_ROWS)} more. Search to find them.</p>`;

/** The page of all members. */
export function listPage(address: Address, all: readonly Member[]): Markup {
  const isFound = ({ name, aspects, cache }: Member): boolean =>
    address.finds([name, ...aspects, mainReason(cache)].join(' '));
  const found = sorted(all.filter(isFound), address.sort);
  const caches = found.filter(isCached);
  const others = found.filter((member) => !isCached(member));
  const cacheHead = headings(address, 'caches', [
    ['Cache', 'name'],
    ['Hit rate', 'hitRate'],
    ['Most misses', 'reason'],
    ['Calls lately'],
    ['Calls', 'calls'],
    ['Misses', 'misses'],
    ['Entries', 'entries'],
    ['Evictions', 'evictions'],
    ['Errors', 'errors'],
  ]);
  const otherHead = headings(address, 'others', [
    ['Member', 'name'],
    ['Decorators'],
    ['Other counters'],
    ['Calls', 'calls'],
    ['Executions', 'executions'],
    ['Errors', 'errors'],
    ['Denied', 'denied'],
  ]);
  const cacheRows = caches.slice(0, MOST_ROWS).map((member) => cacheRow(address, member));
  const otherRows = others.slice(0, MOST_ROWS).map((member) => otherRow(address, member));
  const whenEmpty =
    address.search === '' ? 'No class with a @Cached member has been loaded.' : 'No cache matches the search.';
  return html`${totals(caches)} ${troubles(address, caches)}
  ${section('Caches', legend(caches), [table('Caches', cacheHead, cacheRows, whenEmpty), cutShort(caches)])}
  ${drawingOf(address, all.filter(isCached), caches)}
  ${others.length > 0 && section('Other members', '', [table('Other members', otherHead, otherRows, ''), cutShort(others)])}`;
}
