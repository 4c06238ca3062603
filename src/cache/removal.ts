import { beforeReset } from '../registry/caches';
import { holdingCallbacks } from '../runtime/callbacks';
import { nextEviction } from '../tracking/sources';
import type { Table } from './table';

const collected = /* @__PURE__ */ new FinalizationRegistry<() => void>((forget) => forget());

/**
 * The tables of one member that has `onRemove`. Other tables learn of a reset, or of their class's eviction, only when
 * they are next used, but a value that has to be closed can't wait for that.
 */
export class TablesToEmpty {
  private readonly tables = new Set<WeakRef<Table>>();

  add(table: Table): Table {
    const reference = new WeakRef(table);
    this.tables.add(reference);
    collected.register(table, this.forgetter(reference));
    beforeReset.add(this.empty);
    return table;
  }

  /** Has each carry out the eviction of its class now. */
  catchUp(): void {
    this.each((table) => table.catchUp());
  }

  private readonly empty = (): void => {
    nextEviction('registry.reset()');
    this.each((table) => table.evict(undefined));
    this.tables.clear();
    beforeReset.delete(this.empty);
  };

  private forgetter(reference: WeakRef<Table>): () => void {
    return () => {
      this.tables.delete(reference);
      if (this.tables.size === 0) beforeReset.delete(this.empty);
    };
  }

  private each(visit: (table: Table) => void): void {
    const tables = [...this.tables].flatMap((reference) => reference.deref() ?? []);
    holdingCallbacks(() => tables.forEach(visit));
  }
}
