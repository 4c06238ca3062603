import type { Controls } from '../registry/controls';
import { type Account, BASE_COUNTERS, type Ledger } from '../registry/ledger';
import { sharedState } from '../registry/shared-state';
import type { Hint, Site } from './aspect';
import type { Declaration } from './declarations';

/** The function that adds one to a counter, for an object and for its class. */
export function counterIn(ledger: Ledger, name: string): (self: object, hint?: Hint) => void {
  const place = ledger.placeOf(name);
  if (place < BASE_COUNTERS.length) {
    return (self, hint) => {
      const { counts, totals } = (hint as Account | undefined) ?? ledger.accountOf(self);
      counts[place]!++;
      totals[place]!++;
    };
  }
  // An aspect may name a counter in the middle of a call, when rows without it already exist.
  return (self, hint) => {
    const { counts, totals } = (hint as Account | undefined) ?? ledger.accountOf(self);
    counts[place] = (counts[place] ?? 0) + 1;
    totals[place] = (totals[place] ?? 0) + 1;
  };
}

/** What an aspect is given to weave one declaration. */
export function createSite(
  declaration: Declaration,
  facts: Pick<Site<unknown>, 'name' | 'key' | 'kind' | 'isAsync' | 'stages'>,
  ledger: Ledger,
  controls: Controls[],
): Site<unknown> {
  const { aspect, options, fromClass } = declaration;
  return {
    ...facts,
    options,
    fromClass,
    counter: (name) => counterIn(ledger, name),
    local<State>(create: (self: object) => State): (self: object, hint?: Hint) => State {
      const place = ledger.reserveLocal();
      return (self, hint) =>
        (((hint as Account | undefined) ?? ledger.accountOf(self)).locals[place] ??= create(self)) as State;
    },
    shared: (create, name) => sharedState(name === undefined ? declaration : aspect, name ?? '', create),
    expose: (control) => void controls.push(control),
    refuse(error) {
      if (facts.isAsync) return Promise.reject(error);
      throw error;
    },
  };
}
