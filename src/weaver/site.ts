import type { Controls } from '../runtime/registry/controls';
import type { Account, Ledger } from '../runtime/registry/member-state';
import { sharedState } from '../runtime/registry/shared-state';
import { outOfLine } from '../base/out-of-line';
import type { Hint, Site } from './aspect';
import type { Declaration } from './declarations';

/** The function that adds one to a counter, for an object and for its class. */
export function counterIn(ledger: Ledger, name: string): (self: object, hint?: Hint) => void {
  if (name === 'hits') {
    return (self, hint) => {
      const account = (hint as Account | undefined) ?? ledger.accountOf(self);
      account.hits++;
      account.totals.hits++;
    };
  }
  const place = ledger.placeOf(name);
  // An aspect may name a counter in the middle of a call, when tallies without it already exist.
  return (self, hint) => {
    const { counts, totals } = (hint as Account | undefined) ?? ledger.accountOf(self);
    counts[place] = (counts[place] ?? 0) + 1;
    totals.counts[place] = (totals.counts[place] ?? 0) + 1;
  };
}

/** The function that gives an aspect's state for an object. */
function localIn<State>(ledger: Ledger, create: (self: object) => State): (self: object, hint?: Hint) => State {
  const place = ledger.reserveLocal();
  if (place > 0) {
    return (self, hint) =>
      ((((hint as Account | undefined) ?? ledger.accountOf(self)).moreLocals ??= [])[place - 1] ??=
        create(self)) as State;
  }
  const find = outOfLine((self: object) => (ledger.accountOf(self).local ??= create(self)) as State);
  return (self, hint) => ((hint as Account | undefined)?.local as State | undefined) ?? find(self);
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
    local: (create) => localIn(ledger, create),
    shared: (create, name) => sharedState(name === undefined ? declaration : aspect, name ?? '', create),
    expose: (control) => void controls.push(control),
    refuse(error) {
      if (facts.isAsync) return Promise.reject(error);
      throw error;
    },
  };
}
