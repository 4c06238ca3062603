import type { Backend } from '../cache/backend';
import type { Plan } from '../cache/plan';
import { isCache } from '../registry/caches';
import type { Subject } from '../registry/controls';
import type { Listing } from '../registry/directory';

/** One `@Cached`, and the object or class that a question is about. With no subject, it is about all of them. */
export interface Cache {
  readonly plan: Plan;
  readonly backend: Backend;
  readonly subject: Subject | undefined;
}

/** The caches of those members that have one. */
export function cachesIn(matches: readonly { listing: Listing; subject?: Subject | undefined }[]): Cache[] {
  return matches.flatMap(({ listing, subject }) =>
    listing
      .open()
      .controls.filter(isCache)
      .map(({ parts }) => ({ ...(parts as Omit<Cache, 'subject'>), subject })),
  );
}
