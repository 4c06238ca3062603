import { type MemberState, openObject } from '../registry/member-state';
import { impersonate } from '../base/metadata';
import type { Callable } from '../base/values';
import { isVerifying } from '../context/verification';
import type { Hint, Invoke } from './aspect';

/** What a layer runs, once its member is composed. */
export interface Plug {
  readonly state: MemberState;
  /** The state's own, which a call so reaches one step sooner. */
  readonly objects: MemberState['objects'];
  readonly chain: Invoke;
  /** Only the outermost layer counts calls. */
  readonly counts: boolean;
  readonly isAsync: boolean;
}

/**
 * One woven function and the chain behind it. A member has one for each of its functions, and one more each time that
 * another library's wrapper comes between two of our decorators.
 */
export class Layer {
  readonly woven: Callable;
  /** It has no first value: V8 takes a field that is written once for a constant, and then inlines the whole chain. */
  declare plug: Plug | undefined;

  constructor(
    readonly body: Callable,
    /** How many declarations the member had when this layer was added. */
    readonly since: number,
    /** Composes the member, which gives this layer its plug. */
    readonly open: () => void,
  ) {
    this.woven = impersonate(weaveFunction(this), body);
  }

  /** Makes the next call compose the member again. */
  unplug(): void {
    if (this.plug !== undefined) this.plug = undefined;
  }
}

function weaveFunction(layer: Layer): Callable {
  // Method syntax, so that like the original it has no prototype and can't be constructed.
  return {
    woven(this: unknown, ...args: unknown[]): unknown {
      if (layer.plug === undefined) layer.open();
      const plug = layer.plug!;
      const own = plug.objects.get(this as object) ?? openObject(plug.state, this as object);
      if (plug.counts && !isVerifying()) {
        own.calls++;
        own.totals.calls++;
      }
      try {
        // With `call`, this function inlines nothing by itself, and so stays small enough for its callers to inline.
        return plug.chain.call(undefined, this as object, args, own as Hint);
      } catch (error) {
        if (plug.isAsync) return Promise.reject(error);
        throw error;
      }
    },
  }.woven;
}
