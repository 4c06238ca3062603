import type { MemberOf, MustWait } from '../weaver/decorator-types';

/** A decorator of either dialect that doesn't compile on a method that returns no promise. */
export type WaitingDecorator<Target, Key, Descriptor, Waits extends boolean = true> = (
  target: Target & (Waits extends true ? MustWait<MemberOf<Target, Key, Descriptor>> : unknown),
  key?: Key,
  descriptor?: Descriptor,
) => void;

/** The same, written with no parentheses. */
export interface BareWaitingDecorator {
  (target: { readonly prototype: object }): void;
  <Target extends object | undefined, Key extends string | symbol | { readonly kind: string }, Descriptor = unknown>(
    target: Target & MustWait<MemberOf<Target, Key, Descriptor>>,
    key: Key,
    descriptor?: Descriptor,
  ): void;
}
