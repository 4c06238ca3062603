// Lays a small graph out in columns, with every arrow pointing right:
//   1. A box goes one column past the last of those that it is made from.
//   2. An arrow that skips columns gets a thin box in each, so that it passes between the others.
//   3. Each column is sorted by where its boxes' neighbours are, which undoes most crossings.
// Parts of the graph that aren't connected are laid out apart, one below the other.

/** A box to place. */
export interface Box {
  readonly height: number;
  column: number;
  y: number;
}

/** An arrow between two boxes. */
export interface Arrow {
  readonly from: Box;
  readonly to: Box;
  /** The thin boxes that it passes through. */
  via: Box[];
}

const GAP = 12;
const SWEEPS = 4;

const middleOf = ({ y, height }: Box): number => y + height / 2;

function connectedParts(boxes: readonly Box[], arrows: readonly Arrow[]): Box[][] {
  const left = new Set(boxes);
  const parts: Box[][] = [];
  for (const first of left) {
    const part = new Set([first]);
    for (const box of part) {
      left.delete(box);
      for (const { from, to } of arrows) if (from === box || to === box) part.add(from).add(to);
    }
    parts.push([...part]);
  }
  return parts;
}

function assignColumns(boxes: readonly Box[], arrows: readonly Arrow[]): void {
  const reached = new Set<Box>();
  const place = (box: Box): number => {
    // Caches that call each other make a circle, which is cut where it closes.
    if (reached.has(box)) return box.column;
    reached.add(box);
    box.column = -1;
    const before = arrows.filter(({ to }) => to === box).map(({ from }) => place(from));
    return (box.column = Math.max(-1, ...before) + 1);
  };
  boxes.forEach(place);
  for (const box of boxes.filter((each) => arrows.every(({ to }) => to !== each))) {
    const after = arrows.filter(({ from }) => from === box).map(({ to }) => to.column);
    if (after.length > 0) box.column = Math.min(...after) - 1;
  }
}

/** Places one connected part below `top`, and gives its height. */
function layOutPart(boxes: readonly Box[], arrows: readonly Arrow[], top: number): number {
  assignColumns(boxes, arrows);
  const steps = arrows.flatMap((arrow) => {
    const { from, to } = arrow;
    const length = Math.max(0, to.column - from.column - 1);
    arrow.via = Array.from({ length }, (_, at) => ({ height: 0, column: from.column + 1 + at, y: 0 }));
    return [from, ...arrow.via].map((box, at) => [box, arrow.via[at] ?? to] as const);
  });
  const all = [...boxes, ...arrows.flatMap(({ via }) => via)];
  const columns = Array.from({ length: Math.max(...all.map(({ column }) => column)) + 1 }, (_, at) =>
    all.filter(({ column }) => column === at),
  );
  const heightOf = (column: readonly Box[]): number => column.reduce((sum, box) => sum + box.height + GAP, -GAP);
  const height = Math.max(...columns.map(heightOf));
  const stack = (column: readonly Box[]): void => {
    let y = top + (height - heightOf(column)) / 2;
    for (const box of column) [box.y, y] = [y, y + box.height + GAP];
  };
  columns.forEach(stack);
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    const side = sweep % 2;
    const wanted = (box: Box): number => {
      const neighbours = steps.filter((step) => step[1 - side] === box).map((step) => middleOf(step[side]!));
      return neighbours.length === 0 ? middleOf(box) : neighbours.reduce((a, b) => a + b) / neighbours.length;
    };
    for (const column of side === 0 ? columns : [...columns].reverse())
      stack(column.sort((a, b) => wanted(a) - wanted(b)));
  }
  return height;
}

/** Gives each box its column and its `y`, and each arrow its way. It returns the height of the whole. */
export function layOut(boxes: readonly Box[], arrows: readonly Arrow[]): number {
  let top = 0;
  for (const part of connectedParts(boxes, arrows)) {
    const own = arrows.filter(({ from }) => part.includes(from));
    top += layOutPart(part, own, top) + 2 * GAP;
  }
  return top - 2 * GAP;
}
