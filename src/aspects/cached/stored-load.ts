import { currentPrincipal, rememberCaller } from '../../context/caller';
import { invalidArgument } from '../../base/errors';
import { ignore } from '../../base/promises';
import { report } from '../../runtime/settings';
import type { EntryAddress, EntryVisit, Store, StoredValue } from '../../runtime/store';
import { reportStoreFailure } from '../../runtime/stores';
import type { Call } from './call';
import { Load } from './load';
import type { Entry } from './tree';

/** A load that asks a shared store before it runs the body, and tells the store afterwards. */
export class StoredLoad extends Load {
  /** Set only if the store holds the value too, and would tell of its eviction. */
  private expires: number | undefined = undefined;
  /** Lifetimes from the store count from here, so that a copy can't outlive its entry however late it is made. */
  private readonly began = Date.now();

  constructor(
    call: Call,
    entry: Entry,
    detached: boolean,
    private readonly store: Store,
    private readonly address: Pick<EntryAddress, 'key' | 'personal' | 'groups'>,
  ) {
    super(call, entry, address.groups, detached);
  }

  protected override async fetch(): Promise<unknown> {
    const { call } = this;
    const { plan } = call;
    const { key, personal, groups } = this.address;
    const asCaller = rememberCaller();
    const identity = plan.options.per === 'everyone' ? '' : (this.owner ?? '');
    const visit = this.store.visit({ key, personal, groups, identity, serializer: plan.options.serializer });
    try {
      let found: StoredValue | undefined;
      try {
        found = this.detached ? undefined : await visit.read();
        if (found === undefined || (found.freshMs <= 0 && !this.mayServeStale(found, visit)))
          found = await visit.claim();
      } catch (error) {
        found = undefined;
        reportStoreFailure(error, plan.name);
      }
      if (found !== undefined) return asCaller(() => this.adopt(found, visit));
      this.strayed = !call.keyStillHolds;
      const result = await asCaller(() => super.fetch());
      await this.save(result, visit);
      return result;
    } finally {
      visit.release();
    }
  }

  protected override expiryOf(): number | undefined {
    return this.expires;
  }

  /** Whether a stale value answers the call. One that doesn't may still be kept, in case the load fails. */
  private mayServeStale(stale: StoredValue, visit: EntryVisit): boolean {
    const { plan } = this.call;
    if (!visit.watched || !this.mayWrite) return false;
    if (-stale.freshMs < plan.whileRevalidating) return true;
    if (-stale.freshMs < plan.ifError) this.write(stale.value, this.accept(stale), true);
    return false;
  }

  /** Takes on a stored value's audience, and gives its expiry by this process's clock. */
  private accept({ personal, freshMs, keptMs }: StoredValue): number {
    if (personal) {
      this.watch.saw(this.owner);
      if (!this.detached) currentPrincipal();
    }
    return this.began + Math.min(freshMs, keptMs - this.call.plan.grace);
  }

  private adopt(found: StoredValue, visit: EntryVisit): unknown {
    const { call, entry, store, address } = this;
    call.count('hit');
    const expires = this.accept(found);
    if (visit.watched) this.expires = expires;
    if (found.freshMs > 0) return found.value;
    this.promise!.then(() => {
      if (entry.hasValue && entry.load === undefined)
        new StoredLoad(call, entry, true, store, address).startUnattended();
    }, ignore);
    return found.value;
  }

  private async save(value: unknown, visit: EntryVisit): Promise<void> {
    const { plan, self, args } = this.call;
    this.watch.end();
    const { audience } = this;
    let freshMs: number | undefined;
    try {
      freshMs = plan.lifetimeOf(value, self, args);
      if (freshMs === Infinity)
        throw invalidArgument(`${plan.name}: a stored value must expire. Give it a finite \`ttl\`.`);
    } catch (error) {
      return report(error, plan.name);
    }
    if (freshMs === undefined || audience === 'nobody' || !this.mayWrite) return;
    const expires = Date.now() + freshMs;
    try {
      const saved = await visit.save({ value, freshMs, keptMs: freshMs + plan.grace, personal: audience === 'owner' });
      if (saved && visit.watched) this.expires = expires;
    } catch (error) {
      reportStoreFailure(error, plan.name);
    }
  }
}
