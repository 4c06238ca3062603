const { idOf, rivalsOf } = require('./jobs.cjs');
const { figure, table } = require('./markdown.cjs');

const isMeasured = (result) => result !== undefined && !result.failed;
const cell = (result, show = ({ value }) => figure(value)) =>
  result ? (result.failed ? 'failed' : show(result)) : '–';

/** A line for each subject and a column for each row, for rows that share their subjects. */
function matrix(rows, resultOf) {
  const names = [...new Set(rows.flatMap((row) => Object.keys(row.subjects).filter((name) => resultOf(row, name))))];
  const lines = names.map((name) => [name, ...rows.map((row) => cell(resultOf(row, name)))]);
  return table(['ns a call', ...rows.map((row) => row.label)], lines);
}

/** A line for each subject of each row. `columns` maps a heading to a function that shows a result. */
function list(rows, resultOf, columns = { 'ns a call': undefined }) {
  const lines = rows.flatMap((row) =>
    Object.keys(row.subjects)
      .filter((name) => resultOf(row, name))
      .map((name, i) => [
        i === 0 ? row.label : '',
        name,
        ...Object.values(columns).map((show) => cell(resultOf(row, name), show)),
      ]),
  );
  return table(['row', 'subject', ...Object.keys(columns)], lines, (column) => column > 1);
}

/**
 * Holds proxyweave's result to a target. `atMost` and `faster` are ratios to the fastest of `against`; any other target
 * brings its own `judge`. It gives nothing if a figure is missing.
 */
function judge(target, ours, rivals) {
  if (ours?.failed) return { measured: 'failed', met: false };
  if (ours === undefined || !rivals.every(({ result }) => isMeasured(result))) return undefined;
  const best = rivals.toSorted((a, b) => a.result.value - b.result.value)[0];
  if (target.judge) return target.judge(ours, best?.result);
  const ratio = target.faster ? best.result.value / ours.value : ours.value / best.result.value;
  const whose = rivals.length > 1 ? ` (${best.id.split('/').at(-1)})` : '';
  return {
    measured: `${figure(ratio, 2)}×${whose}`,
    met: target.faster ? ratio >= target.faster : ratio <= target.atMost,
  };
}

/** The table of targets, from `{ label, text, measured, met }`. */
function verdictTable(verdicts) {
  const lines = verdicts.map(({ label, text, measured, met }) => [label, text, measured, met ? 'met' : '**missed**']);
  return lines.length > 0 && table(['row', 'target', 'measured', 'result'], lines, () => false);
}

function verdictsOf(section, row, results) {
  return (row.targets ?? []).flatMap((target) => {
    const rivals = rivalsOf(section, row, target).map((id) => ({ id, result: results.get(id) }));
    const verdict = judge(target, results.get(idOf(section, row, 'proxyweave')), rivals);
    return verdict ? [{ label: row.label, text: target.text, ...verdict }] : [];
  });
}

/** The Markdown for what ran of one section. */
function report(section, results) {
  const resultOf = (row, name) => results.get(idOf(section, row, name));
  const rows = section.rows.filter((row) => Object.keys(row.subjects).some((name) => resultOf(row, name)));
  const verdicts = rows.flatMap((row) => verdictsOf(section, row, results));
  return [section.table?.(rows, resultOf), verdictTable(verdicts)].filter(Boolean).join('\n\n');
}

module.exports = { isMeasured, list, matrix, report, verdictTable };
