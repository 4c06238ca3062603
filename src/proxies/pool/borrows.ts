import { defineBuiltIn } from '../../weaver/define-aspect';
import type { Resources, Failure } from './resources';

declare module '../../registry/stats' {
  interface Stats {
    /** Calls that ran out of time. */
    timeouts?: number;
    /** Calls that a full or closed pool turned away. */
    refused?: number;
    /** Calls for which a pool's `create` failed. */
    createErrors?: number;
    /** A pool's resources that are ready to be lent. */
    available?: number;
    /** A pool's resources that are lent. */
    inUse?: number;
    /** Callers that are waiting now. */
    waiting?: number;
    /** All of a pool's resources. */
    total?: number;
  }
}

/** Borrows a resource, and passes it to the body before the caller's arguments. The body must give it back. */
export const Borrows = defineBuiltIn<{ name: string; resources: Pick<Resources<unknown>, 'borrow' | 'stats'> }>({
  name: 'Pooled',
  on: ['method'],
  waits: () => true,
  label: ({ name }) => name,
  wrap(next, site) {
    const { resources } = site.options;
    const count: Record<Failure, (self: object) => void> = {
      timeouts: site.counter('timeouts'),
      refused: site.counter('refused'),
      createErrors: site.counter('createErrors'),
    };
    site.expose({ gauges: () => ({ ...resources.stats() }) });
    // `then` resumes in the context of the caller who waits, not of the one who gave the resource back.
    return (self, args, hint) =>
      resources.borrow((failure) => count[failure](self)).then((resource) => next(self, [resource, ...args], hint));
  },
});
