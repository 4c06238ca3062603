import type { MemberOf, MustWait } from '../../weaver/decorator-types';

/** A decorator of either dialect that doesn't compile on a method that returns no promise. */
export type WaitingDecorator<Target, Key, Descriptor, Waits extends boolean = true> = (
  target: Target & (Waits extends true ? MustWait<MemberOf<Target, Key, Descriptor>> : unknown),
  key?: Key,
  descriptor?: Descriptor,
) => void;

/** The same, written with no parentheses. */
export interface BareWaitingDecorator {
  (target: { readonly prototype: object }, context?: { readonly kind: 'class' }): void;
  <Target extends object | undefined, Key extends string | symbol | { readonly kind: string }, Descriptor = unknown>(
    target: Target & MustWait<MemberOf<Target, Key, Descriptor>>,
    key: Key,
    descriptor?: Descriptor,
  ): void;
}

/** `NoInfer`, for compilers before 5.4: the place of a decorator decides its types, and its options don't. */
export type Given<Type> = [Type][Type extends unknown ? 0 : never];
