import { inspectionOf } from '../report';
import type { View } from '../start';
import type { Address } from './address';
import { duration } from './format';
import { html, Markup } from './html';
import { listPage } from './list';
import { memberPage } from './member';
import { allMembers } from './members';
import { SCRIPT } from './script';
import { STYLE } from './style';

/** The entries of each cache in the data of all. Asked for by name, a cache gives as many as `inspect` does. */
const ENTRIES_OF_EACH = 20;

function aboutProcess({ history }: View): { pid: number | undefined; host: string | undefined; historyMs: number } {
  const { pid, env } = (globalThis.process ?? {}) as Partial<NodeJS.Process>;
  return { pid, host: env?.HOSTNAME, historyMs: Math.max(0, Date.now() - history.began) };
}

/** What the page shows, as data. */
export function dataOf(view: View, address: Address): object {
  const members = allMembers(view).filter(({ name }) => name === (address.name ?? name));
  const mostEntries = address.name === undefined ? ENTRIES_OF_EACH : undefined;
  return {
    process: aboutProcess(view),
    members: members.map(({ name, aspects, stats, cache }) => ({
      name,
      aspects,
      stats,
      ...(cache && inspectionOf(view, cache.caches, mostEntries)),
    })),
  };
}

/** The part of the page that is refreshed. */
export function mainOf(view: View, address: Address): Markup {
  const members = allMembers(view);
  const { historyMs } = aboutProcess(view);
  return html`${address.name === undefined ? listPage(address, members) : memberPage(view, address, members)}
    <p class="soft">
      The history, which has the reasons and the calls, began ${duration(historyMs)} ago.
      ${!view.showsText && 'Text in arguments shows only its length.'}
    </p>`;
}

/** The whole page. Only its own style sheet and script have the `nonce` that the content policy asks for. */
export function pageOf(view: View, address: Address, nonce: string): Markup {
  const { pid, host } = aboutProcess(view);
  const searchLabel = address.name === undefined ? 'Search caches' : 'Search entries and calls';
  // prettier-ignore
  return html`<!doctype html>
    <html lang="en">
      <head>
        <meta charset="utf-8" />
        <meta name="viewport" content="width=device-width, initial-scale=1" />
        <title>${address.name ?? 'Caches'} · proxyweave</title>
        <link rel="icon" href="data:," />
        <style nonce="${nonce}">${new Markup(STYLE)}</style>
      </head>
      <body>
        <header class="top">
          <div>
            <h1><a href="${address.of(undefined)}">proxyweave</a></h1>
            <p class="soft">This page shows one process${pid !== undefined && `: pid ${pid}`}${host && ` on ${host}`}</p>
            <input id="search" type="search" value="${address.search}" aria-label="${searchLabel}" placeholder="${searchLabel} ( / )" autocomplete="off" />
            <span id="state" class="live" role="status">Live</span>
            <button id="pause" type="button">Pause</button>
          </div>
        </header>
        <main>${mainOf(view, address)}</main>
        <script nonce="${nonce}" type="module">${new Markup(SCRIPT)}</script>
      </body>
    </html>`;
}
