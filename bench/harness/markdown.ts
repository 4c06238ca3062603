/** A Markdown table, padded so that it reads well in a terminal. The columns after the first `labels` go to the right. */
export function table(head: readonly string[], cells: readonly (readonly string[])[], labels = 1): string {
  const lines = cells.map((line) => line.map((cell) => cell.replaceAll('|', '\\|')));
  const widths = head.map((_, column) => Math.max(3, ...[head, ...lines].map((line) => line[column]!.length)));
  const pad = (cell: string, column: number): string =>
    column < labels ? cell.padEnd(widths[column]!) : cell.padStart(widths[column]!);
  const rule = widths.map((width, column) => (column < labels ? '-' : ':').padStart(width, '-'));
  return [head, rule, ...lines].map((line) => `| ${line.map(pad).join(' | ')} |`).join('\n');
}

/** A number with thousands separated, and by default with one decimal if it is under 100. */
export function figure(value: number, decimals = Math.abs(value) < 100 ? 1 : 0): string {
  const text = value.toLocaleString('en-US', { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
  return text.replace(/^-(?=[0.]+$)/, '');
}
