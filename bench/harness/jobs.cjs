/** One job for each subject of each row. Its id is `section/row/subject`. */
function jobsOf(sections) {
  return sections.flatMap((section) =>
    section.rows.flatMap((row) =>
      Object.entries(row.subjects).map(([name, run]) => ({ id: idOf(section, row, name), section, row, name, run })),
    ),
  );
}

const idOf = (section, row, name) => `${section.id}/${row.id}/${name}`;

/** The ids that a target compares proxyweave with. It names a subject of its own row, or gives a whole id. */
function rivalsOf(section, row, { against = [] }) {
  return against.map((name) => (name.includes('/') ? name : idOf(section, row, name)));
}

/** The jobs that match, and those of other rows that their targets need. */
function select(jobs, pattern) {
  const needed = jobs
    .filter(({ id, name }) => name === 'proxyweave' && pattern.test(id))
    .flatMap(({ row }) => row.targets ?? [])
    .flatMap(({ against = [] }) => against);
  return jobs.filter(({ id }) => pattern.test(id) || needed.includes(id));
}

module.exports = { idOf, jobsOf, rivalsOf, select };
