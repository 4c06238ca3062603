import type { Target } from '../tracking/scope';
import type { SourceIndex } from '../tracking/sources';
import type { CacheControls } from '../registry/caches';
import type { Subject } from '../registry/controls';
import type { Hint } from '../weaver/aspect';
import type { Call } from './call';
import type { Labels, Load, Purpose } from './load';
import type { Plan } from './plan';
import type { Table } from './table';

/** Where a cached member keeps its values: in this process alone, or in a store as well. */
export interface Backend extends Pick<CacheControls, 'evictionOf' | 'gauges'> {
  readonly tableOf: (self: object, hint?: Hint) => Table;
  /** The tables that answer for an object or a class. */
  tablesOf(subject: Subject): Table[];
  /** The source that stands for a call's key, unless its labels have one. */
  sourceOf(call: Call): Target | undefined;
  /** The tags or groups of a call's entry. It runs an option's function, and so may throw. */
  labelsOf(call: Call): Labels | undefined;
  makeLoad(call: Call, labels: Labels | undefined, purpose: Purpose): Load;
  /** True if a running load can't end before the call does, so that the call must not join it. */
  waitsForCall?(running: Load, call: Call): boolean;
}

/** The labels as sources. */
export function targetsOf(labels: { index: SourceIndex; names: readonly string[] } | undefined): Target[] {
  return labels?.names.map((name) => ({ index: labels.index, name })) ?? [];
}

/** The values that `args` are keyed on; `undefined` if that depends on an object, and the subject is a whole class. */
export function keyFor(plan: Plan, { self }: Subject, args: unknown[]): unknown[] | undefined {
  if (self !== undefined) return plan.keyOf(self, args);
  const { proxy: noObject, revoke } = Proxy.revocable({}, {});
  revoke();
  try {
    return plan.keyOf(noObject, args);
  } catch {
    return undefined;
  }
}

/** A key without the `undefined` arguments at its end. */
export function unpadded(plan: Plan, key: readonly unknown[]): readonly unknown[] {
  if (plan.options.key !== undefined || key.length === 0 || key[key.length - 1] !== undefined) return key;
  return key.slice(0, key.findLastIndex((value) => value !== undefined) + 1);
}

/** The keys that an eviction reaches: the same arguments with any `undefined` at the end, up to a length. */
export function paddings(plan: Plan, key: readonly unknown[], atLeast = 0): (readonly unknown[])[] {
  if (plan.options.key !== undefined) return [key];
  const keys = [unpadded(plan, key)];
  const longest = Math.max(plan.longestPadded, key.length, keys[0]!.length + atLeast);
  while (keys.at(-1)!.length < longest) keys.push([...keys.at(-1)!, undefined]);
  return keys;
}

/** What stands for the concrete class of an object; for a static member, the class itself. */
export function classOf(self: object): object {
  return typeof self === 'function' ? self : ((Object.getPrototypeOf(self ?? {}) as object | null) ?? Object.prototype);
}
