import { impersonate } from '../base/metadata';
import type { Callable } from '../base/values';
import { isVerifying } from '../context/verification';
import { type MemberState, openObject } from '../registry/member-state';
import type { Hint, Invoke } from './aspect';

/** What a layer runs, once its member is composed. */
export interface Chain {
  /** The outermost link. */
  readonly run: Invoke;
  /** Takes what the caller is about to get. */
  readonly afterCall: ((result: unknown, args: unknown[]) => void) | undefined;
  readonly state: MemberState;
  /** `state.objects`, copied here to save each call a look-up. */
  readonly objects: MemberState['objects'];
  /** Only the outermost layer counts calls. */
  readonly counts: boolean;
}

/**
 * One woven function and the chain behind it. A member has one for each of its functions, and one more each time that
 * another library's wrapper comes between two of our decorators.
 */
export class Layer {
  readonly woven: Callable;
  /** It has no first value: V8 takes a field that is written once for a constant, and then inlines the whole chain. */
  declare chain: Chain | undefined;

  constructor(
    readonly body: Callable,
    /** How many declarations the member had when this layer was added. */
    readonly since: number,
    /** Composes the member, which gives this layer its chain. */
    readonly open: () => void,
  ) {
    this.woven = impersonate(weaveFunction(this), body);
  }

  /** The outermost link. With `begin` before it and `end` after it, it does what the woven function does. */
  get link(): Invoke {
    if (this.chain === undefined) this.open();
    return this.chain!.run;
  }

  begin(self: unknown): Hint {
    return countCall(this.chain!, self as object);
  }

  end(result: unknown, args: unknown[]): unknown {
    this.chain?.afterCall?.(result, args);
    return result;
  }

  /** Makes the next call compose the member again. */
  reset(): void {
    if (this.chain !== undefined) this.chain = undefined;
  }
}

/** The same link, with a rejection in place of any error that it throws, as the callers of an async member expect. */
export function rejecting(link: Invoke): Invoke {
  return (self, args, hint) => {
    try {
      return link(self, args, hint);
    } catch (error) {
      return Promise.reject(error);
    }
  };
}

/** Counts a call, and gives the state of its object. */
function countCall(chain: Chain, self: object): Hint {
  const own = chain.objects.get(self) ?? openObject(chain.state, self);
  if (chain.counts && !isVerifying()) {
    own.calls++;
    own.totals.calls++;
  }
  return own as Hint;
}

function weaveFunction(layer: Layer): Callable {
  // Method syntax, so that like the original it has no prototype and can't be constructed.
  return {
    // Each variable here takes room on the stack at every level of a recursion, so `value` serves twice.
    woven(this: unknown, ...args: unknown[]): unknown {
      if (layer.chain === undefined) layer.open();
      const chain = layer.chain!;
      let value: unknown = countCall(chain, this as object);
      // With `call`, this function inlines no link by itself, and so stays small enough for its callers to inline.
      value = chain.run.call(undefined, this as object, args, value as Hint);
      if (chain.afterCall !== undefined) chain.afterCall(value, args);
      return value;
    },
  }.woven;
}
