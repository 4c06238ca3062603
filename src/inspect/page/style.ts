/** The page's style sheet. It follows the system's choice of light or dark. */
export const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f5f6f8; --card: #fff; --line: #e1e4ea; --shade: #eef0f4;
  --text: #1a1f29; --soft: #566072; --faint: #6f7888; --link: #1d56c7; --bad: #c02434; --warning: #9a5b00;
  --hit: #8fd0ae; --newKey: #3b78e7; --otherPrincipal: #8b54d6; --otherInstance: #0f9aa8; --expired: #d9a400;
  --full: #e8681a; --evicted: #d6335f; --policy: #8d6748; --notKept: #677185;
  --code: ui-monospace, SFMono-Regular, Menlo, Consolas, 'DejaVu Sans Mono', monospace;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0f1218; --card: #181c25; --line: #2a303d; --shade: #232936;
    --text: #e6e9ef; --soft: #a3acbd; --faint: #818b9d; --link: #8ab4ff; --bad: #ff8791; --warning: #f0b95a;
    --hit: #2f7d5b; --newKey: #5b95ff; --otherPrincipal: #b085f5; --otherInstance: #35c0cf; --expired: #e8c040;
    --full: #ff8c42; --evicted: #f7628a; --policy: #bb9370; --notKept: #97a1b5;
  }
}
.hit { --kind: var(--hit) } .newKey { --kind: var(--newKey) } .otherPrincipal { --kind: var(--otherPrincipal) }
.otherInstance { --kind: var(--otherInstance) } .expired { --kind: var(--expired) } .full { --kind: var(--full) }
.evicted { --kind: var(--evicted) } .policy { --kind: var(--policy) } .notKept { --kind: var(--notKept) }

* { box-sizing: border-box; margin: 0 }
html { scroll-padding-top: 72px }
body { background: var(--page); color: var(--text); font: 14px/1.45 system-ui, -apple-system, 'Segoe UI', Roboto, sans-serif }
a { color: var(--link); text-decoration: none }
a:hover { text-decoration: underline }
:focus-visible { outline: 2px solid var(--link); outline-offset: 2px; border-radius: 3px }
code { font: 0.9em var(--code); overflow-wrap: anywhere }
.soft { color: var(--soft) } .faint { color: var(--faint) } .bad { color: var(--bad) } .warning { color: var(--warning) }
.nowrap { white-space: nowrap }

.top { position: sticky; top: 0; z-index: 2; background: var(--card); border-bottom: 1px solid var(--line) }
.top > div, main { max-width: 1280px; margin: auto; padding: 10px 24px }
.top > div { display: flex; flex-wrap: wrap; align-items: center; gap: 8px 16px }
h1 { font-size: 16px } h1 a { color: inherit }
.top p { flex: 1 1 260px }
input, button { font: inherit; color: inherit; background: var(--page); border: 1px solid var(--line); border-radius: 6px; padding: 5px 10px }
input { flex: 0 1 260px; min-width: 0 }
button { cursor: pointer; min-width: 80px }
#state { color: var(--soft); white-space: nowrap }
#state::before { content: ''; display: inline-block; width: 8px; height: 8px; margin-right: 6px; border-radius: 50%; background: var(--faint) }
#state.live::before { background: #22a565 }
#state.lost { color: var(--bad) } #state.lost::before { background: var(--bad) }

main { display: grid; grid-template-columns: minmax(0, 1fr); gap: 22px; padding-block: 20px 40px }
section > header { display: flex; flex-wrap: wrap; align-items: baseline; justify-content: space-between; gap: 2px 16px; margin-bottom: 8px }
h2 { font-size: 15px }
.title h2 { font-size: 22px; margin: 4px 0; overflow-wrap: anywhere }
.card { background: var(--card); border: 1px solid var(--line); border-radius: 8px }
.empty { padding: 16px; color: var(--soft) }
.more { margin-top: 8px }

.tiles { display: flex; flex-wrap: wrap; padding: 4px 0 }
.tile { flex: 1 1 auto; padding: 8px 18px }
.tile dt { color: var(--soft); font-size: 13px }
.tile dt::first-letter { text-transform: uppercase }
.tile b { font-size: 24px; font-weight: 600; font-variant-numeric: tabular-nums }
.tiles:not(.counters) .tile { flex-basis: 140px }
.counters b { font-size: 19px }

.cards { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(300px, 100%), 1fr)); gap: 12px }
.advice { padding: 12px 16px; border-left: 4px solid var(--kind); overflow-wrap: anywhere }
.advice h3 { font-size: 16px; font-weight: 600; margin: 2px 0 }
.advice p:first-child { display: flex; justify-content: space-between; gap: 12px }
.advice .bad { white-space: nowrap }
.advice code, .chip, .more code { background: var(--shade); border-radius: 4px; padding: 1px 5px }
.chip { display: inline-block; font-size: 12px; padding-block: 0 }
.advice code { display: inline-block; padding-block: 0 }
td.number + td:not(.number), th.number + th:not(.number) { padding-left: 28px }

.scrolls { overflow: auto; max-height: 70vh }
.title ~ section .scrolls:not(.drawing) { max-height: 334px }
table { width: 100%; border-collapse: separate; border-spacing: 0 }
th, td { padding: 7px 12px; text-align: left; font-weight: 400; border-top: 1px solid var(--line) }
tbody tr:first-child > * { border-top: 0 }
tbody tr:hover, tbody tr:focus-within { background: var(--shade) }
tbody a { scroll-margin-top: 44px }
thead th { position: sticky; top: 0; background: var(--card); color: var(--soft); font-size: 12.5px; white-space: nowrap; border-top: 0; border-bottom: 1px solid var(--line) }
thead a { color: inherit }
th[aria-sort$=ending] { color: var(--text); font-weight: 600 }
th[aria-sort=ascending] a::after { content: ' ↑' } th[aria-sort=descending] a::after { content: ' ↓' }
.number { text-align: right; white-space: nowrap; font-variant-numeric: tabular-nums }
.name { font-weight: 500; overflow-wrap: anywhere }
tbody th:has(.name), .arguments { min-width: 190px }
.wide { width: 26%; min-width: 120px }
.rate { display: flex; align-items: center; gap: 10px; min-width: 210px }
.rate b { flex: 0 0 50px; text-align: right; font-weight: 600; font-variant-numeric: tabular-nums }
.bar { display: block; width: 100%; min-width: 0; height: 10px; border-radius: 3px; background: var(--shade) }
.rate .bar { width: 170px }
.bar rect { fill: var(--kind) }
.dot { display: inline-block; width: 9px; height: 9px; margin-right: 6px; border-radius: 2px; background: var(--kind) }
.key { margin-left: 10px; font-size: 12.5px; white-space: nowrap }
.trend { display: block; width: 96px; height: 21px; stroke-width: 3 }
.trend .base { stroke: var(--line); stroke-width: 1 } .trend .hits { stroke: var(--hit) } .trend .misses { stroke: var(--kind) }

.drawing { padding: 14px }
.drawing > svg { display: block; margin: auto }
.node rect { fill: var(--card); stroke: var(--faint) }
.node.table rect, .node.tag rect { fill: var(--shade); stroke: var(--line) }
.node.current rect, a:hover .node rect { stroke: var(--link); stroke-width: 2 }
.drawing a:hover { text-decoration: none }
.node text { fill: var(--text); font-size: 13px }
.node.cache text:first-of-type { fill: var(--link) }
.node .remark { fill: var(--soft); font-size: 12px; text-anchor: end } .node .bad { fill: var(--bad); font-weight: 600 }
.node .row { fill: var(--soft); font: 11.5px var(--code) }
.arrow { fill: none; stroke: var(--faint); stroke-width: 1.4 } .loose { stroke-dasharray: 4 4 }
#head { fill: var(--faint) }
@media (max-width: 700px) { .top { position: static } .top > div, main { padding-inline: 12px } input { flex-grow: 1; flex-basis: 120px } }
`;
