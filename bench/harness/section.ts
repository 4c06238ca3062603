/** What one process measured. `value` is the figure that subjects are compared by. */
export interface Result {
  readonly value: number;
  readonly [figure: string]: number;
}

/** What a subject's process is told. */
export interface Surroundings {
  /** The port of the section's server, if it has one. */
  readonly port: number;
}

/** One way to do a row's job. It runs in a process of its own. */
export type Subject = (surroundings: Surroundings) => Promise<Result>;

/** The name of a subject that runs on the build that `--against` names, and only when it names one. */
export const OTHER_BUILD = 'other-build';

/** One job, and the subjects that do it. */
export interface Row {
  readonly id: string;
  readonly label: string;
  readonly subjects: Readonly<Record<string, Subject>>;
  /** The subject that the others are divided by. */
  readonly base?: string;
  /** What isn't timed needs one run, and can share the machine. */
  readonly untimed?: boolean;
}

/** A subject's results, one for each round. It is empty if the subject failed, and `undefined` if it wasn't chosen. */
export type Sample = readonly Result[] | undefined;
export type SampleOf = (row: Row, subject: string) => Sample;

export interface Server {
  readonly port: number;
  stop(): Promise<void>;
}

/** Rows that print as one table. */
export interface Section {
  readonly title: string;
  /** What a reader must know to read the table. */
  readonly note: string;
  readonly rows: readonly Row[];
  /** The processes for each timed subject, unless `--runs` says otherwise. */
  readonly runs?: number;
  table(rows: readonly Row[], sampleOf: SampleOf): string;
  whySkipped?(): string | undefined;
  startServer?(): Promise<Server>;
}

/** One subject of one row. Its id is `section/row/subject`. */
export interface Job {
  readonly id: string;
  readonly section: Section;
  readonly row: Row;
  readonly name: string;
}

export function jobsOf(sectionId: string, section: Section): Job[] {
  return section.rows.flatMap((row) =>
    Object.keys(row.subjects).map((name) => ({ id: `${sectionId}/${row.id}/${name}`, section, row, name })),
  );
}
