/** A Markdown table, padded so that it reads well in a terminal. The columns that `isNumeric` picks go to the right. */
function table(head, cells, isNumeric = (column) => column > 0) {
  const lines = cells.map((line) => line.map((cell) => cell.replaceAll('|', '\\|')));
  const widths = head.map((_, column) => Math.max(3, ...[head, ...lines].map((line) => line[column].length)));
  const pad = (cell, column) => (isNumeric(column) ? cell.padStart(widths[column]) : cell.padEnd(widths[column]));
  const rule = widths.map((width, column) => (isNumeric(column) ? ':' : '-').padStart(width, '-'));
  return [head, rule, ...lines].map((line) => `| ${line.map(pad).join(' | ')} |`).join('\n');
}

/** A number with thousands separated, and by default with one decimal if it is under 100. */
function figure(value, decimals = Math.abs(value) < 100 ? 1 : 0) {
  const digits = { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay: 'negative' };
  return value.toLocaleString('en-US', digits);
}

module.exports = { figure, table };
