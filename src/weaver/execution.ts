import { hasOwnThen, ignore, isPromise, observe } from '../base/promises';
import type { Callable } from '../base/values';
import type { MemberState } from '../registry/member-state';
import type { Hint, Invoke } from './aspect';
import type { ResultWatch } from './results';
import { counterIn } from './site';

/** Takes what a body returned or threw, and returns or throws the outcome of its link. */
export type Ending = (self: object, args: unknown[], outcome: unknown) => unknown;

/**
 * A link taken apart: `begin`, then `run`, then `returned` or `threw`. An aspect that takes these steps itself saves a
 * stack frame at each level of a recursion.
 */
export interface Steps {
  begin(self: object, hint: Hint | undefined): void;
  readonly run: Invoke;
  readonly returned: Ending;
  readonly threw: Ending;
}

const stepsByLink = new WeakMap<Invoke, Steps>();

/** The steps of any link. Only the innermost has more to them than `run`. */
export function stepsOf(link: Invoke): Steps {
  return (
    stepsByLink.get(link) ?? {
      begin: ignore,
      run: link,
      returned: (_self, _args, result) => result,
      threw(_self, _args, error) {
        throw error;
      },
    }
  );
}

/** The innermost link: runs the body and counts it. */
export function execute(
  body: Callable,
  isAsync: boolean,
  state: MemberState,
  afterBody?: ResultWatch['afterBody'],
): Invoke {
  const begin = counterIn(state, 'executions');
  const countError = counterIn(state, 'errors');
  const countingFailure = (self: object, promise: Promise<unknown>): Promise<unknown> =>
    observe(promise, undefined, () => countError(self));

  function returned(self: object, args: unknown[], result: unknown): unknown {
    const counted = isPromise(result) && !hasOwnThen(result) ? countingFailure(self, result) : result;
    return afterBody === undefined ? counted : afterBody(counted, args);
  }

  function threw(self: object, args: unknown[], error: unknown): unknown {
    if (isAsync) return returned(self, args, Promise.reject(error));
    countError(self);
    throw error;
  }

  const link: Invoke = (self, args, hint) => {
    begin(self, hint);
    let result: unknown;
    try {
      result = body.apply(self, args);
    } catch (error) {
      return threw(self, args, error);
    }
    return returned(self, args, result);
  };
  stepsByLink.set(link, { begin, run: Function.prototype.apply.bind(body) as Invoke, returned, threw });
  return link;
}
