import { clip } from '../../base/text';
import { ensure } from '../../base/values';
import { partsOf } from '../history/tags';
import type { Address } from './address';
import { adviceOn } from './advice';
import { percent } from './format';
import { type Content, html, type Markup } from './html';
import { type Arrow, type Box, layOut } from './layout';
import type { CachedMember } from './members';
import { section } from './parts';

/** A cache, a table with some of its rows, or a family of tags. */
interface Node {
  readonly kind: 'cache' | 'table' | 'tag';
  readonly name: string;
  readonly member?: CachedMember;
  readonly rows: Set<string>;
  readonly madeFrom: Node[];
  readonly usedBy: Node[];
}

const MOST_NODES = 36;
const MOST_ROWS = 3;
const WIDTH = 232;
const PITCH = WIDTH + 64;
const MARGIN = 4;

const follows = ({ cache }: CachedMember): boolean => cache.caches[0]!.plan.follows;

/** The node of each cache, joined to all that it is made from. */
function graphOf(members: readonly CachedMember[]): Map<string, Node> {
  const blank = (): Pick<Node, 'rows' | 'madeFrom' | 'usedBy'> => ({ rows: new Set(), madeFrom: [], usedBy: [] });
  const caches = new Map(
    members.map((member): [string, Node] => [member.name, { kind: 'cache', name: member.name, member, ...blank() }]),
  );
  const families = new Map<string, Node>();
  const join = (from: Node, to: Node): void => {
    if (from === to || to.madeFrom.includes(from)) return;
    to.madeFrom.push(from);
    from.usedBy.push(to);
  };
  for (const node of caches.values()) {
    const { histories } = node.member!.cache;
    const inner = histories.flatMap(({ madeFrom }) => [...madeFrom].flatMap((name) => caches.get(name) ?? []));
    for (const from of inner) join(from, node);
    // Under `follow` a cache has the tags of those that it read too, which the arrows from them already say.
    const inherited = follows(node.member!) ? node.madeFrom.flatMap(({ member }) => member!.cache.histories) : [];
    for (const [family, tags] of histories.flatMap((history) => [...history.tags])) {
      const { kind, family: name } = partsOf(tags[0]!);
      const source = ensure(families, family, () => ({ kind, name, ...blank() }));
      for (const { item } of kind === 'table' ? tags.map(partsOf) : []) if (item !== undefined) source.rows.add(item);
      if (!inherited.some((history) => history.tags.has(family))) join(source, node);
    }
  }
  return caches;
}

/** The nodes that can be reached from one in a direction, nearest first. */
function reachedFrom(start: Node, direction: 'madeFrom' | 'usedBy'): Node[] {
  const reached = new Set([start]);
  for (const node of reached) if (reached.size <= MOST_NODES) for (const next of node[direction]) reached.add(next);
  return [...reached];
}

function linesOf({ rows }: Node): string[] {
  const lines = [...rows].slice(0, MOST_ROWS);
  return rows.size > MOST_ROWS ? [...lines, '…'] : lines;
}

/** A name that fits its box. The end, which has the member, tells most. */
const shorten = (name: string): string => (name.length > 22 ? `${name.slice(0, 8)}…${name.slice(-13)}` : name);

function drawNode(address: Address, node: Node, { column, y, height }: Box, isCurrent: boolean): Markup {
  const { kind, name, member } = node;
  const { hits = 0, misses = 0, hitRate = 0 } = member?.stats ?? {};
  const remark = member === undefined ? kind : hits + misses === 0 ? '' : percent(hitRate);
  const shape = html`<g class="node ${kind} ${isCurrent && 'current'}" transform="translate(${column * PITCH} ${y})">
    ${member === undefined && html`<title>${name}</title>`}
    <rect width="${WIDTH}" height="${height}" rx="${kind === 'tag' ? 16 : 6}" />
    <text x="12" y="20.5">${shorten(name)}</text>
    <text class="remark ${member && adviceOn(member.cache) && 'bad'}" x="${WIDTH - 12}" y="20.5">${remark}</text>
    ${linesOf(node).map((line, at) => html`<text class="row" x="24" y="${39 + 16 * at}"><title>${line}</title>${clip(line, 27)}</text>`)}
  </g>`;
  if (member === undefined) return shape;
  const sources = node.madeFrom.map((from) => from.name).join(', ');
  return html`<a href="${address.of(name)}" data-key="node ${name}">
    <title>${name}${sources && `, made from ${sources}`}</title>
    ${shape}
  </a>`;
}

function drawArrow({ from, to, via, isLoose }: Arrow & { isLoose: boolean }): Markup {
  let [x, y] = [from.column * PITCH + WIDTH, from.y + from.height / 2];
  let way = `M${x} ${y}`;
  for (const box of [...via, to]) {
    const [endX, endY] = [box.column * PITCH - (box === to ? 7 : 0), box.y + box.height / 2];
    way += `C${x + 32} ${y} ${endX - 32} ${endY} ${endX} ${endY}${box === to ? '' : `h${WIDTH}`}`;
    [x, y] = [endX + WIDTH, endY];
  }
  return html`<path class="arrow ${isLoose && 'loose'}" d="${way}" marker-end="url(#head)" />`;
}

/**
 * A drawing of what the `chosen` caches are made from, or nothing if they are made from nothing. For the `current` one,
 * it also has what is made from that.
 */
export function drawingOf(
  address: Address,
  all: readonly CachedMember[],
  chosen: readonly CachedMember[],
  current?: CachedMember,
): Content {
  const graph = graphOf(all);
  const starts = chosen.map(({ name }) => graph.get(name)!).filter((node) => node.madeFrom[0] ?? node.usedBy[0]);
  const wanted = new Set<Node>();
  for (const start of starts) {
    if (wanted.size > MOST_NODES) break;
    const usedBy = current !== undefined || start.madeFrom.length === 0 ? reachedFrom(start, 'usedBy') : [];
    for (const node of [...reachedFrom(start, 'madeFrom'), ...usedBy]) wanted.add(node);
  }
  if (wanted.size === 0) return undefined;
  const heightOf = ({ length }: string[]): number => 32 + 16 * length + (length && 2);
  const boxes = new Map(
    [...wanted].slice(0, MOST_NODES).map((node) => [node, { height: heightOf(linesOf(node)), column: 0, y: 0 }]),
  );
  const arrows = [...boxes].flatMap(([node, to]) =>
    node.madeFrom
      .filter((from) => boxes.has(from))
      .map((from) => ({
        from: boxes.get(from)!,
        to,
        via: [],
        isLoose: from.kind === 'cache' && !follows(node.member!),
      })),
  );
  const height = layOut([...boxes.values()], arrows) + 2 * MARGIN;
  const width = Math.max(...[...boxes.values()].map(({ column }) => column)) * PITCH + WIDTH + 2 * MARGIN;
  const remarks = [
    'An eviction passes along the arrows',
    arrows.some(({ isLoose }) => isLoose) && ", except the dashed ones, whose cache doesn't follow what it reads",
    wanted.size > MOST_NODES &&
      (current ? '. Only the nearest are drawn' : '. Only the first caches in the list are drawn'),
  ];
  const drawing = html`<div class="card scrolls drawing" data-key="drawing">
    <svg
      width="${width}"
      height="${height}"
      viewBox="${-MARGIN} ${-MARGIN} ${width} ${height}"
      role="group"
      aria-label="What is made from what"
    >
      <marker id="head" viewBox="0 0 8 8" refX="1" refY="4" markerWidth="5" markerHeight="5">
        <path d="M0 0L8 4L0 8z" />
      </marker>
      ${arrows.map(drawArrow)}
      ${[...boxes].map(([node, box]) => drawNode(address, node, box, current !== undefined && node.member === current))}
    </svg>
  </div>`;
  return section('What is made from what', remarks, drawing);
}
