import { isThenable } from '../base/promises';
import type { Callable } from '../base/values';
import { currentFrame, DETACHED, runInFrame } from '../context/frame';
import { unrecorded } from '../context/muting';
import { afterChange, holdingCallbacks } from '../runtime/callbacks';
import { beforeReset } from '../registry/caches';
import { report } from '../runtime/settings';
import type { Table, TableRules } from './table';

/** Makes the function that queues a call of `onRemove`, for when the caches are whole again. */
export function removalQueue(onRemove: Callable, name: string): TableRules['removed'] {
  const onFailure = (error: unknown): void => report(error, name);
  return (value, cause) => {
    const tell = (): void => {
      try {
        const outcome = onRemove.call(undefined, value, cause);
        if (isThenable(outcome)) outcome.then(undefined, onFailure);
      } catch (error) {
        onFailure(error);
      }
    };
    // Whoever happens to push a value out has nothing to do with closing it.
    afterChange(() => unrecorded(() => (currentFrame() === undefined ? tell() : runInFrame(DETACHED, tell))));
  };
}

const listed = new Set<WeakRef<Table>>();
const collected = /* @__PURE__ */ new FinalizationRegistry<WeakRef<Table>>((reference) => listed.delete(reference));

function eachListed(visit: (table: Table | undefined) => void): void {
  holdingCallbacks(() => listed.forEach((reference) => visit(reference.deref())));
}

function emptyListed(): void {
  eachListed((table) => table?.evict(undefined));
  listed.clear();
}

/** Lists a table that has `onRemove`. Others learn of a reset or of their class's eviction only when next used. */
export function listForRemoval(table: Table): Table {
  const reference = new WeakRef(table);
  listed.add(reference);
  collected.register(table, reference);
  beforeReset.add(emptyListed);
  return table;
}

/** Has the listed tables carry out the evictions of their classes now. */
export function catchUpListed(): void {
  eachListed((table) => table?.catchUp());
}
