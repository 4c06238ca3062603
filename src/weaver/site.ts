import { aspectStates, type Composed } from '../registry/directory';
import type { MemberState } from '../registry/member-state';
import { type ObjectState, UNCOUNTED } from '../registry/object-state';
import { outOfLine } from '../base/out-of-line';
import { ensure } from '../base/values';
import { isVerifying } from '../context/verification';
import type { Hint, Site } from './aspect';
import type { Declaration } from './declarations';

/** The state that takes a count. */
function countedIn(state: MemberState, self: object, hint: Hint | undefined): ObjectState {
  return isVerifying() ? UNCOUNTED : ((hint as ObjectState | undefined) ?? state.of(self));
}

/** The function that adds one to a counter, for an object and for its class. */
export function counterIn(state: MemberState, name: string): (self: object, hint?: Hint) => void {
  // Each has a function of its own, since one that took the field's name would be many times slower.
  switch (name) {
    case 'hits':
      return (self, hint) => countedIn(state, self, hint).countHit();
    case 'misses':
      return (self, hint) => countedIn(state, self, hint).countMiss();
    case 'executions':
      return (self, hint) => countedIn(state, self, hint).countExecution();
    case 'evictions':
      return (self, hint) => countedIn(state, self, hint).countEviction();
  }
  const place = state.placeOf(name);
  return (self, hint) => {
    const own = countedIn(state, self, hint);
    own.raise(place);
    own.totals.raise(place);
  };
}

/** The function that gives an aspect's state for an object. */
function localIn<State>(state: MemberState, create: (self: object) => State): (self: object, hint?: Hint) => State {
  const place = state.reserveLocal();
  if (place > 0) {
    return (self, hint) =>
      ((((hint as ObjectState | undefined) ?? state.of(self)).moreLocals ??= [])[place - 1] ??= create(self)) as State;
  }
  const find = outOfLine(
    (self: object, hint?: Hint) =>
      (((hint as ObjectState | undefined) ?? state.of(self)).local ??= create(self)) as State,
  );
  return (self, hint) => ((hint as ObjectState | undefined)?.local as State | undefined) ?? find(self, hint);
}

/** What the sites of one function have in common. */
export type Facts = Pick<Site<unknown>, 'name' | 'key' | 'kind' | 'isAsync' | 'stages'>;

/** What an aspect is given to weave one declaration. */
export function createSite(declaration: Declaration, facts: Facts, { state, controls }: Composed): Site<unknown> {
  const { aspect, options, fromClass } = declaration;
  return {
    ...facts,
    options,
    fromClass,
    counter: (name) => counterIn(state, name),
    local: (create) => localIn(state, create),
    shared<State>(create: () => State, name?: string) {
      const byName = ensure(aspectStates.byOwner, name === undefined ? declaration : aspect, () => new Map());
      // The members of a class share its declaration, and not their state.
      return ensure(byName, name ?? facts.key, create) as State;
    },
    expose: (control) => void controls.push(control),
    refuse(error) {
      if (facts.isAsync) return Promise.reject(error);
      throw error;
    },
  };
}
