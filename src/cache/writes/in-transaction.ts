import type { BareDecorator, CommonOptions, Decorator } from '../../weaver/decorator-types';
import { defineBuiltIn } from '../../weaver/define-aspect';
import { inTransaction } from './transaction';

/**
 * `inTransaction` as a decorator, for a method that opens and ends a transaction. Write it above another library's
 * `@Transactional()`: below, it would end before the commit.
 *
 * @example
 * ```ts
 * @InTransaction()
 * @Transactional()
 * async transfer(from: string, to: string, amount: number) {}
 * ```
 */
export const InTransaction = /* @__PURE__ */ defineBuiltIn<object>({
  name: 'InTransaction',
  // Inside every other aspect: each retry is a transaction of its own, and one that has timed out is still under way.
  stage: 'timeout',
  order: 1,
  on: ['method', 'class'],
  options: {},
  wrap: (next) => (self, args, hint) => inTransaction(() => next(self, args, hint)),
}) as ((options?: CommonOptions) => Decorator) & BareDecorator;
