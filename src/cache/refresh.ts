import type { Path } from '../keys/path';
import type { Call } from './call';
import type { Table } from './table';

/** Asks the next call for an entry to load it anew. */
export interface RefreshMark {
  readonly table: Table;
  readonly path: Path;
}

/** True for the one call that `registry.refresh` has made for this entry. */
export function takeRefresh({ frame, table, path }: Call): boolean {
  const marks = frame!.refresh as Set<RefreshMark>;
  const mark = [...marks].find((each) => each.table === table && each.path.every((step, at) => step === path[at]));
  return mark !== undefined && marks.delete(mark);
}
