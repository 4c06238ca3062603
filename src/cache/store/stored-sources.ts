import { unknownGuardsOf } from '../../tracking/checks';
import { isLateWork } from '../../tracking/late/sources';
import type { LoadRecord } from '../../tracking/record';
import { ALL, nextEviction, userTags } from '../../tracking/sources';
import { exportSource, isOfStore, SHORT, sourcesIn, tagGroup } from '../../tracking/groups';
import { holdingCallbacks } from '../../runtime/callbacks';
import type { Store, StoredValue } from '../../runtime/store';
import type { Call } from '../call';
import type { Load } from '../load';
import type { Plan } from '../plan';
import { guardsIn, guardsText } from './stored-guards';

const shortNameOf = (store: Store, group: string): string =>
  group.startsWith(SHORT) ? group.slice(SHORT.length) : store.sourceOf!(group);

/** What a value was made from, in the store's terms; `undefined` if the store can't be made to follow all of it. */
function sourcesToStore(record: LoadRecord, store: Store): Map<string, string | undefined> | undefined {
  const { follower } = record;
  const index = sourcesIn(store);
  const wanted = follower?.sources.slice(follower.own).filter((source) => !isLateWork(source)) ?? [];
  const sources = new Map<string, string | undefined>();
  for (const source of wanted) {
    const isHere = source.index === index;
    if (store.sourceOf === undefined || source.name === ALL || (!isHere && isOfStore(source.index))) return undefined;
    const version = follower!.versions?.get(source);
    // With no version to go by, only this process's hearing shows that a source hasn't been evicted since it was read.
    if (isHere && version === undefined && record.mayMissEvictions) return undefined;
    const name = source.name as string;
    const groups = isHere ? [name] : source.index === userTags ? [tagGroup(name)] : exportSource(store, source);
    for (const group of groups) {
      const short = shortNameOf(store, group);
      if (sources.get(short) === undefined) sources.set(short, version);
    }
  }
  return sources;
}

/** What the store must be told of a load's result; `undefined` if that has to stay out of the store. */
export function factsToStore(
  { call, record, sharedWith }: Load,
  store: Store,
): Pick<StoredValue, 'personal' | 'sources' | 'guards'> | undefined {
  const checks = call.plan.checksOf(record);
  const guards = checks && store.keepsGuards ? guardsText(checks) : undefined;
  if (sharedWith === 'nobody' || (checks !== undefined && guards === undefined)) return undefined;
  const sources = sourcesToStore(record, store);
  return sources && { personal: sharedWith === 'owner', sources: sources.size > 0 ? sources : undefined, guards };
}

/**
 * Drops this process's copies of the sources that kept a value out of the store. A full store loses groups with no
 * message, and until those copies went, nothing that is made from them could be stored.
 */
export function dropOutdatedCopies({ follower }: LoadRecord, store: Store, shortNames: readonly string[] = []): void {
  if (shortNames.length === 0) return;
  const [index, outdated] = [sourcesIn(store), new Set(shortNames)];
  const sources = follower!.sources.filter((source) => source.index === index && source.name !== ALL);
  nextEviction('the store, which no longer has it');
  holdingCallbacks(() => {
    for (const { name } of sources) if (outdated.has(shortNameOf(store, name as string))) index.evict(name);
  });
}

/** True if a value was made from something that the write around the call names. */
export function isChangedByWrite({ scope }: Call, store: Store, { sources }: StoredValue): boolean {
  return !!scope?.coversAny(
    [...(sources?.keys() ?? [])].map((short) => ({ index: sourcesIn(store), name: SHORT + short })),
  );
}

/** Makes a record follow what a value from the store was made from. */
export function followStored(record: LoadRecord, store: Store, found: StoredValue, plan: Plan): void {
  const { sources, personal, guards } = found;
  sources?.forEach((version, short) => record.dependSinceStart(sourcesIn(store), SHORT + short, version));
  record.isFromStore = true;
  if (guards !== undefined) for (const check of guardsIn(guards)) record.asked(check);
  // Only a tenant's value is stored with the guards that it met.
  if (personal && plan.per !== 'tenant') record.asked(unknownGuardsOf(record.owner));
}
