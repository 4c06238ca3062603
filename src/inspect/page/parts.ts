// The pieces that both the list and a member's own page are made of. Bars are SVG, since the content policy allows no
// `style` attribute.
import type { Address } from './address';
import { type Advice, LABELS } from './advice';
import { count, percent } from './format';
import { type Content, html, type Markup } from './html';
import type { CacheSummary } from './members';
import { STEPS, trendOf } from './trend';

/** Text whose parts between backticks are code. */
export const withCode = (text: string): Content =>
  text.split('`').map((part, at) => (at % 2 === 0 ? part : html`<code>${part}</code>`));

/** A link to a member's page. `place` tells it from other links to that page, so that it keeps the focus on a refresh. */
export function linkTo(address: Address, name: string, place: string): Markup {
  return html`<a class="name" href="${address.of(name)}" data-key="${place} ${name}">${name}</a>`;
}

/** A cell with a count, which is faint if it is 0. */
export function countCell(value: number, kind = ''): Markup {
  return html`<td class="number ${value === 0 ? 'faint' : kind}">${count(value)}</td>`;
}

/** One figure with its name. */
export function tile(label: string, figure: Content, note: Content = ''): Markup {
  return html`<div class="tile">
    <dt>${label}</dt>
    <dd><b>${figure}</b> <span class="soft">${note}</span></dd>
  </div>`;
}

/** A bar of pieces, each with a class and its share of the whole width. */
export function bar(pieces: readonly { kind: string; share: number; title?: string }[]): Markup {
  let end = 0;
  const rectangles = pieces.map(({ kind, share, title }) => {
    const start = end;
    end += share * 100;
    return html`<rect class="${kind}" x="${start.toFixed(2)}%" width="${(end - start).toFixed(2)}%" height="100%"
      >${title && html`<title>${title}</title>`}</rect
    >`;
  });
  return html`<svg class="bar" aria-hidden="true">${rectangles}</svg>`;
}

/** All of a cache's calls as one bar: its hits, and then its misses by reason. */
export function callsBar({ hitCount, missCount, misses, reasons }: CacheSummary): Markup {
  const all = hitCount + missCount || 1;
  return bar([
    { kind: 'hit', share: hitCount / all, title: `Hits: ${percent(hitCount / all)}` },
    ...reasons.map((kind) => {
      const share = misses[kind] / all;
      return { kind, share, title: `${LABELS[kind]}: ${percent(share)}` };
    }),
  ]);
}

/** A column for each of the last refreshes: as high as its calls, with the misses at the foot. */
export function trendChart(cache: CacheSummary): Markup {
  const steps = trendOf(cache);
  const most = Math.max(1, ...steps.map(({ hits, misses }) => hits + misses));
  const columns = (heightOf: (step: { hits: number; misses: number }) => number): string =>
    steps
      .map((step, at) => `M${(STEPS - steps.length + at) * 4 + 1.5} 20v-${((heightOf(step) / most) * 20).toFixed(1)}`)
      .join('');
  return html`<svg
    class="trend ${cache.reasons[0]}"
    viewBox="0 0 ${STEPS * 4} 21"
    preserveAspectRatio="none"
    aria-hidden="true"
  >
    <path class="base" d="M0 20.5h${STEPS * 4}" />
    <path class="hits" d="${columns(({ hits, misses }) => hits + misses)}" />
    <path class="misses" d="${columns(({ misses }) => misses)}" />
  </svg>`;
}

/** What is wrong with a cache and what to try, under a heading. */
export function adviceCard({ reason, problem, fix }: Advice, heading: Content): Markup {
  return html`<article class="card advice ${reason}">
    ${heading}
    <h3>${withCode(problem)}</h3>
    <p class="soft">${withCode(fix)}</p>
  </article>`;
}

/** A table that scrolls where it doesn't fit, also by keyboard. */
export function table(label: string, head: Content, rows: readonly Content[], whenEmpty: string): Markup {
  if (rows.length === 0) return html`<p class="card empty">${whenEmpty}</p>`;
  return html`<div class="card scrolls" data-key="${label}" tabindex="0" role="region" aria-label="${label}">
    <table aria-label="${label}">
      <thead>
        <tr>
          ${head}
        </tr>
      </thead>
      <tbody>
        ${rows}
      </tbody>
    </table>
  </div>`;
}

/** A part of the page, with a title and a remark beside that. */
export function section(title: string, remark: Content, body: Content): Markup {
  return html`<section>
    <header>
      <h2>${title}</h2>
      <p class="soft">${remark}</p>
    </header>
    ${body}
  </section>`;
}
