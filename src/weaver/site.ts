import type { Controls } from '../runtime/registry/controls';
import type { ObjectState, MemberState } from '../runtime/registry/member-state';
import { sharedState } from '../runtime/registry/shared-state';
import { outOfLine } from '../base/out-of-line';
import { isVerifying } from '../runtime/verification';
import type { Hint, Site } from './aspect';
import type { Declaration } from './declarations';

/** The function that adds one to a counter, for an object and for its class. */
export function counterIn(state: MemberState, name: string): (self: object, hint?: Hint) => void {
  if (name === 'hits') {
    return (self, hint) => {
      if (isVerifying()) return;
      const own = (hint as ObjectState | undefined) ?? state.of(self);
      own.hits++;
      own.totals.hits++;
    };
  }
  const place = state.placeOf(name);
  // An aspect may name a counter in the middle of a call, when counters without it already exist.
  return (self, hint) => {
    if (isVerifying()) return;
    const { counts, totals } = (hint as ObjectState | undefined) ?? state.of(self);
    counts[place] = (counts[place] ?? 0) + 1;
    totals.counts[place] = (totals.counts[place] ?? 0) + 1;
  };
}

/** The function that gives an aspect's state for an object. */
function localIn<State>(state: MemberState, create: (self: object) => State): (self: object, hint?: Hint) => State {
  const place = state.reserveLocal();
  if (place > 0) {
    return (self, hint) =>
      ((((hint as ObjectState | undefined) ?? state.of(self)).moreLocals ??= [])[place - 1] ??= create(self)) as State;
  }
  const find = outOfLine((self: object) => (state.of(self).local ??= create(self)) as State);
  return (self, hint) => ((hint as ObjectState | undefined)?.local as State | undefined) ?? find(self);
}

/** What an aspect is given to weave one declaration. */
export function createSite(
  declaration: Declaration,
  facts: Pick<Site<unknown>, 'name' | 'key' | 'kind' | 'isAsync' | 'stages'>,
  state: MemberState,
  controls: Controls[],
): Site<unknown> {
  const { aspect, options, fromClass } = declaration;
  return {
    ...facts,
    options,
    fromClass,
    counter: (name) => counterIn(state, name),
    local: (create) => localIn(state, create),
    shared: (create, name) => sharedState(name === undefined ? declaration : aspect, name ?? '', create),
    expose: (control) => void controls.push(control),
    refuse(error) {
      if (facts.isAsync) return Promise.reject(error);
      throw error;
    },
  };
}
