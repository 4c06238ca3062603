import type { KeyType } from '../tags';

/** A value in a statement: a literal, or the number of a parameter. `isList` marks the array of `= ANY($1)`. */
export interface Value {
  literal?: string | null;
  parameter?: number;
  isList?: boolean;
  /** The type that the statement gives it, by a cast or by writing a number. */
  type?: KeyType;
}

/** A column of whichever of these tables has it. A name without a table in front has several candidates. */
export interface Column {
  reads: readonly TableRead[];
  name: string;
}

/** Says that only rows whose column has one of the values, or equals another column, can affect the result. */
export type Condition = { column: string; values: readonly Value[] } | { column: string; equals: Column };

/** One mention of a table or a view. A statement that joins a table to itself has two. */
export interface TableRead {
  name: string;
  schema?: string;
  conditions: Condition[];
}

/** How a table is written. A `TRUNCATE ... CASCADE` is a kind of its own, since it reaches further. */
export type WriteKind = 'insert' | 'update' | 'delete' | 'truncate' | 'truncateCascade';

/** One write to a table or a view. An update names its columns, if they are known. */
export interface TableWrite {
  name: string;
  kind: WriteKind;
  columns?: readonly string[];
}

/** What matters about SQL besides its tables. Each text names the cause, for the history, and holds no value. */
export interface Traits {
  /** Its result changes with no write, as with `now()`. */
  clock?: string;
  /** Its result depends on the session, as with `current_user`. */
  session?: string;
  /** No load may keep its result, as with `nextval()`. */
  unrepeatable?: string;
  /** It may read any table. */
  readDoubt?: string;
  /** It may write any table. */
  writeDoubt?: string;
  /** It may change the catalog. */
  changesSchema?: true;
  /** It may commit, even if it fails afterwards or leaves a transaction open. */
  commits?: true;
  /** It changes the role or the search path until the transaction ends. */
  setsLocally?: true;
  /** It changes the role or the search path for the session. */
  setsSession?: true;
  /** It may change those or change them back, so only the server can tell how they stand. */
  mayResetSession?: true;
  /** It makes its transaction see the data as another, older one does. */
  importsSnapshot?: true;
}

/** What a piece of SQL names. The catalog then tells what lies behind each name. */
export class Effects {
  readonly reads: TableRead[] = [];
  readonly writes: TableWrite[] = [];
  readonly calls: Set<string> = new Set();
  /** Operators, types in casts and fields after a dot. A function of the application's may be behind any of them. */
  readonly mayCall: Set<string> = new Set();
  readonly declaredCursors: string[] = [];
  readonly fetchedCursors: string[] = [];
  /** The parameters that occur more than once. */
  readonly repeatedParameters: Set<number> = new Set();
  readonly traits: Traits = {};
}

/** The traits of SQL about which nothing is known. */
export function anythingMayHappen(cause: string): Traits {
  return { readDoubt: cause, writeDoubt: cause, changesSchema: true, commits: true, mayResetSession: true };
}
