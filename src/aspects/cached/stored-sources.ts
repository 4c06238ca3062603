import { isLateWork, type LoadRecord } from '../../context/record';
import { ALL, userTags } from '../../context/sources';
import { exportSource, isOfStore, SHORT, sourcesIn, tagGroup } from '../../runtime/registry/groups';
import type { Store, StoredValue } from '../../runtime/store';

/**
 * What a value was made from, in the store's terms; `undefined` if the store can't be made to follow all of it. The
 * record comes to follow the same groups, so that the copy in this process ends when the stored entry does.
 */
export function sourcesToStore(record: LoadRecord, store: Store): Map<string, string | undefined> | undefined {
  const { reads } = record;
  const index = sourcesIn(store);
  const wanted = reads?.sources.slice(reads.own).filter((source) => !isLateWork(source)) ?? [];
  const sources = new Map<string, string | undefined>();
  for (const source of wanted) {
    const isHere = source.index === index;
    if (store.sourceOf === undefined || source.name === ALL || (!isHere && isOfStore(source.index))) return undefined;
    const version = reads!.versions?.get(source);
    // With no version to go by, only this process's hearing shows that a source hasn't been evicted since it was read.
    if (isHere && version === undefined && record.unwatched) return undefined;
    const name = source.name as string;
    const groups = isHere ? [name] : source.index === userTags ? [tagGroup(name)] : exportSource(store, source);
    for (const group of groups) {
      const short = group.startsWith(SHORT) ? group.slice(SHORT.length) : store.sourceOf(group);
      if (sources.get(short) === undefined) sources.set(short, version);
    }
    if (source.index === userTags) record.dependSinceStart(index, groups[0]!);
  }
  return sources;
}

/** Makes a record follow what a value from the store was made from. */
export function followStored(record: LoadRecord, store: Store, { sources }: StoredValue): void {
  sources?.forEach((version, short) => record.dependSinceStart(sourcesIn(store), SHORT + short, version));
}
