import { currentPrincipal, peekIdentity, rememberCaller } from '../../context/caller';
import { isPromise } from '../../base/promises';
import { report } from '../../runtime/settings';
import type { Call } from './call';
import type { Load } from './load';
import { Entry, personalBranch, personalPath } from './tree';

/** Makes the load for an entry. It may throw, so it is called before the entry joins the tree. */
export type LoadMaker = (call: Call, entry: Entry, detached: boolean, personal: boolean) => Load;

/** The caller's own copy of a value, or of a promise's value, if the cache makes copies. */
function handOut({ plan: { copy } }: Call, value: unknown): unknown {
  if (copy === undefined) return value;
  return isPromise(value) ? value.then((result) => copy(result)) : copy(value);
}

/** How long ago an entry's value expired: below 0 while it is fresh, and Infinity if there is none. */
function overdueOf({ plan }: Call, entry: Entry | undefined): number {
  if (entry === undefined || !entry.hasValue) return Infinity;
  return plan.timed ? Date.now() - entry.expires : -1;
}

/** Answers calls from a table, and starts or joins a load where it must. */
export class Reader {
  constructor(private readonly makeLoad: LoadMaker) {}

  /** `alone` is for a caller who has found that another principal's outcome can't be shared. */
  read(call: Call, alone = false): unknown {
    const { plan, table, path } = call;
    const { per } = plan.options;
    const shared = table.at(path) as Entry | undefined;
    let overdue = overdueOf(call, shared);
    if (overdue < plan.whileRevalidating) return this.serve(call, shared!, overdue >= 0, false);

    const running = shared?.load as Load | undefined;
    // A load that has already consulted the principal is of no use to anybody else, so nobody else waits for it.
    if (running?.audience === 'owner') table.move(shared!, personalPath(path, running.owner!));
    const personal = personalBranch(table, path);
    if (personal === undefined && !alone && per !== 'principal') return this.wait(call, shared, undefined);

    const identity = peekIdentity();
    const own = identity === undefined ? undefined : (personal?.get(identity) as Entry | undefined);
    overdue = overdueOf(call, own);
    // The answer depends on who asks, and a load around this call must know.
    if (per === 'principal' || overdue < Infinity) currentPrincipal();
    if (identity === undefined) return call.execute();
    // The caller's own load stays in the shared place for as long as it hasn't consulted the principal.
    if (own === undefined && running?.owner === identity) return this.wait(call, shared, identity);
    return overdue < plan.whileRevalidating
      ? this.serve(call, own!, overdue >= 0, true)
      : this.wait(call, own, identity);
  }

  private serve(call: Call, entry: Entry, stale: boolean, personal: boolean): unknown {
    const { value } = entry;
    entry.touch();
    call.count('hit');
    try {
      if (stale && entry.load === undefined) this.makeLoad(call, entry, true, personal).startUnattended();
    } catch (error) {
      report(error, call.plan.name);
    }
    return handOut(call, value);
  }

  /** Joins the entry's load or starts one: the caller's own if there is an `identity`. */
  private wait(call: Call, found: Entry | undefined, identity: string | undefined): unknown {
    const { table, path, plan } = call;
    const personal = identity !== undefined;
    const running = found?.load as Load | undefined;
    // With no promise yet, the load is further up this very stack.
    if (running !== undefined) return running.promise ? this.join(call, running, personal) : call.execute();
    const entry = found ?? new Entry();
    const load = this.makeLoad(call, entry, false, personal);
    if (found === undefined) table.attach(entry, personal ? personalPath(path, identity) : path);
    const outcome = load.start();
    // A promise for each caller, so that a rejection which one of them ignores is still reported.
    return load.promise !== undefined && plan.copy === undefined ? load.promise.then() : handOut(call, outcome);
  }

  private join(call: Call, load: Load, personal: boolean): Promise<unknown> {
    const isOwner = load.owner !== undefined && load.owner === peekIdentity();
    if (isOwner) call.count('joined');
    const asCaller = rememberCaller();
    const settle = (): unknown => {
      const { audience } = load;
      if (audience === 'everyone' || (audience === 'owner' && isOwner)) {
        if (audience === 'owner') currentPrincipal();
        call.count('joined');
        return handOut(call, load.promise);
      }
      call.table.catchUp();
      return personal || !call.keyStillHolds ? call.execute() : this.read(call, true);
    };
    const resume = (): unknown => asCaller(settle);
    return load.promise!.then(resume, resume);
  }
}
