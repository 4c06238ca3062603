import type { Load } from '../../cache/load';
import type { Plan } from '../../cache/plan';
import { now } from '../../runtime/clock';
import { evictedBy, type Evictions } from './evictions';
import type { MemberHistory } from './member';
import type { Address, Cause, Note } from './notes';
import { differingFields, type Id, type Identity } from './principals';
import { inWords, tidy } from './text';

/** A call that has missed, as the history knows it. */
export interface Miss {
  readonly member: MemberHistory;
  readonly load: Load;
  readonly address: Address;
  readonly caller: Identity;
  readonly id: Id;
}

/** Why a value left, for each way of leaving that needs no more words. */
export const LEFT = {
  expired: { reason: 'expired', detail: 'Its entry had outlived its ttl.' },
  full: { reason: 'full', detail: 'Its entry was pushed out to make room.' },
  policy: { reason: 'policy', detail: 'A policy that its load had met gave another verdict.' },
  unusable: {
    reason: 'notKept',
    detail: "Its value couldn't be served again: it had been read up, or work that outlived its load ruled it out.",
  },
  replaced: undefined,
} satisfies Record<string, Cause | undefined>;

const NOT_IN_STORE: Cause = {
  reason: 'evicted',
  detail: "The store didn't have it any more: it was evicted or dropped there, or the store can't be reached.",
};

const withoutStop = (text: string): string => tidy(text, 300).replace(/\.$/, '');

/** The cause of the next miss, after a load whose result wasn't kept, or won't be. */
export function whyNotKept(member: MemberHistory, load: Load, evictions: Evictions): Cause {
  const { record, whyNotKept: why = load.whyNotShared } = load;
  if (why === 'it was evicted while it ran') return evictions.duringLoad(member, record.began, record.outdatedAt);
  if (why === 'it failed') return { reason: 'notKept', detail: 'The last load failed, and a failure is never kept.' };
  return { reason: 'notKept', detail: `The last load wasn't kept: ${withoutStop(why!)}.` };
}

function pushedOut({ options, max, maxSize }: Plan, { storedUntil }: Note): Cause {
  // Losing the copy in memory causes no miss while the store has the value.
  if (storedUntil !== undefined) return now() < storedUntil ? NOT_IN_STORE : LEFT.expired;
  const limit = options.maxSize === undefined ? `max is ${max}` : `maxSize is ${maxSize}, and max is ${max}`;
  return { reason: 'full', detail: `Its entry was pushed out to make room, since ${limit}.` };
}

function bypassed({ whyNotShared = 'it was busy' }: Load): Cause {
  return { reason: 'notKept', detail: `It couldn't use the entry, since ${withoutStop(whyNotShared)}.` };
}

/** True if the load that another principal began in the shared place has turned out to be theirs alone. */
function hasTurnedPersonal({ load, caller }: Miss, common: Note | undefined): boolean {
  const isInUse = common?.running !== undefined || common?.held !== undefined;
  return isInUse && load.call.identity !== undefined && common.loader?.hash !== caller.hash;
}

/** The cause, if it lies in what became of the very entry that the call is about: the caller's own, or the shared one. */
function fromOwnEntry(miss: Miss, evictions: Evictions): Cause | undefined {
  const { member, load, address, caller } = miss;
  const { call, purpose } = load;
  const common = member.notes.find(address, undefined);
  const isOthers = hasTurnedPersonal(miss, common);
  const [note] = [member.notes.find(address, caller), isOthers ? undefined : common]
    .filter((each) => each?.running ?? each?.cause)
    .sort((a, b) => b!.serial - a!.serial);
  const entry = load.entry ?? call.table.find(call.path, call.identity);
  if (purpose === 'refresh' && (entry?.hasValue || note?.running)) return evictedBy('registry.refresh()');
  if (entry?.isFresh) return bypassed(load);
  if (entry?.hasValue) return note?.cause?.reason === 'notKept' ? note.cause : LEFT.expired;
  if (note === undefined) return isOthers ? otherPrincipal(member, caller, undefined) : undefined;
  // The call would have joined that load, unless it must load alone, or an eviction has overtaken it.
  if (note.running !== undefined) {
    return purpose === 'alone' ? bypassed(load) : evictions.duringLoad(member, note.running.began, undefined);
  }
  return note.cause === LEFT.full ? pushedOut(call.plan, note) : note.cause;
}

/** `namesake` is a principal who has the same `id`, and had an entry for the key. */
function otherPrincipal(member: MemberHistory, caller: Identity, namesake: Identity | undefined): Cause {
  const fields = namesake === undefined ? [] : differingFields(caller, namesake);
  member.addSplits(fields);
  const whom =
    fields.length > 0
      ? `a principal with the same id, who differs in ${inWords(fields)}`
      : `another ${caller.isTenant ? 'tenant' : 'principal'}`;
  return { reason: 'otherPrincipal', detail: `These arguments were loaded for ${whom}.` };
}

/** The cause, if the key has been loaded for somebody else, or somewhere else. */
function fromOtherEntries({ member, load, address, caller, id }: Miss): Cause | undefined {
  const { notes } = member;
  if (notes.findPersonal(address) !== undefined) {
    return otherPrincipal(member, caller, notes.findForUser(address, id)?.loader);
  }
  const { scope, store } = load.call.plan.options;
  if (store !== undefined || (notes.findAnywhere(address)?.table ?? address.table) === address.table) return undefined;
  const isByClass = scope === 'class' || typeof load.call.self === 'function';
  const where = isByClass
    ? 'for another class'
    : "on another instance, and each has its own cache without scope: 'class'";
  return { reason: 'otherInstance', detail: `These arguments were loaded ${where}.` };
}

/** The path of each value in a member's key. */
function pathsOf({ options }: Plan): (at: number) => string {
  const first = typeof options.name === 'function' ? 1 : 0;
  return (at) => (at < first ? 'name' : options.key === undefined ? `args[${at - first}]` : 'key');
}

function newKey({ member, load: { call } }: Miss): Cause {
  const difference = member.recentKeys.add(call.key, pathsOf(call.plan));
  if (difference === undefined) return { reason: 'newKey', detail: 'It is the first call with these arguments.' };
  const { paths, suspects, byIdentity } = difference;
  member.addSplits(suspects);
  if (paths.length === 0) return { reason: 'newKey', detail: 'The history has no call with this key.' };
  // The other parts have had these values before, if in no call that is still at hand.
  const isNarrowed = suspects.length > 0 && suspects.length < paths.length;
  const where = isNarrowed ? `earlier calls in ${inWords(suspects)}` : `the nearest earlier call in ${inWords(paths)}`;
  const why = byIdentity === undefined ? '' : `, and ${byIdentity} is an object that is equal only to itself`;
  return { reason: 'newKey', detail: `It differs from ${where}${why}.` };
}

/** Why a call has missed. The nearest explanation wins: its own entry, then others' for the same key, then a new key. */
export function explainMiss(miss: Miss, evictions: Evictions): Cause {
  return fromOwnEntry(miss, evictions) ?? fromOtherEntries(miss) ?? newKey(miss);
}
