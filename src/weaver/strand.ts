import type { Account, Ledger } from '../registry/ledger';
import { impersonate } from '../shared/metadata';
import type { Callable } from '../shared/values';
import type { Hint, Invoke } from './aspect';

const NO_ACCOUNTS = new WeakMap<object, Account>();

/**
 * One woven function and the chain behind it. A member has one for each of its functions, and one more each time that
 * another library's wrapper comes between two of our decorators.
 */
export class Strand {
  readonly woven: Callable;
  accounts = NO_ACCOUNTS;
  chain: Invoke = () => undefined;
  /** What a call adds to `calls`: only the outermost strand counts. */
  weight = 0;
  isAsync = false;

  constructor(
    readonly body: Callable,
    /** How many declarations the member had when this strand was added. */
    readonly since: number,
    /** Composes the member if need be, and gives its ledger. */
    readonly open: () => { ledger: Ledger },
  ) {
    this.woven = impersonate(weaveFunction(this), body);
  }

  /** Sends the next call down the slow path, which composes the member again. */
  unplug(): void {
    this.accounts = NO_ACCOUNTS;
    this.chain = () => undefined;
  }
}

function weaveFunction(strand: Strand): Callable {
  // Method syntax, so that like the original it has no prototype and can't be constructed.
  return {
    woven(this: unknown, ...args: unknown[]): unknown {
      const self = this as object;
      const account = strand.accounts.get(self) ?? strand.open().ledger.accountOf(self);
      account.counts[0]! += strand.weight;
      account.totals[0]! += strand.weight;
      if (!strand.isAsync) return strand.chain(self, args, account as Hint);
      try {
        return strand.chain(self, args, account as Hint);
      } catch (error) {
        return Promise.reject(error);
      }
    },
  }.woven;
}
