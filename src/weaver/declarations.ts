import { type Callable, ensure } from '../base/values';
import type { MemberState } from '../registry/member-state';
import type { Aspect, Invoke, Placement, Site, Stage } from './aspect';

/** The stages, outermost first. */
export const STAGES: readonly Stage[] = [
  'observe',
  'guard',
  'custom',
  'limit',
  'evict',
  'cache',
  'batch',
  'lock',
  'retry',
  'break',
  'timeout',
];

/** An aspect with its defaults filled in. */
export interface Defined extends Aspect<unknown> {
  readonly stage: Stage;
  readonly order: number;
  readonly on: readonly Placement[];
  /** Its place in the order of definition. A built-in aspect has the same one in every copy of the package. */
  readonly serial: number;
  readonly aroundBody?: AroundBody<unknown> | undefined;
  readonly adapter?: Adapter;
}

/** A second link of a built-in aspect, inside every aspect's own. It is given the same site as `wrap`, and first. */
export type AroundBody<Options> = (body: Invoke, site: Site<Options>) => Invoke;

/** Lets the other aspects see a member's result as a promise, when it is something else. It has a body for each layer. */
export type Adapter = (
  bodies: readonly Callable[],
  newSite: () => Site<unknown>,
  state: MemberState,
) => {
  /** The innermost link of each layer, which turns the result into a promise. */
  readonly links: Invoke[];
  /** Another aspect's site, with callbacks that understand what the promise carries. */
  siteFor(aspect: Defined, site: Site<unknown>): Site<unknown>;
  /** Turns the promise back, outside all the other aspects of a layer. */
  finish(link: Invoke, depth: number): Invoke;
};

/** The record that a decorator writes, and all that the weaver knows of it. */
export interface Declaration {
  readonly aspect: Defined;
  readonly options: unknown;
  readonly fromClass: boolean;
}

const sharedLists = /* @__PURE__ */ new WeakMap<Declaration, Map<object, readonly Declaration[]>>();

/** A list with a class's declaration added. The members that had the same list get the same one again. */
export function withOfClass(list: readonly Declaration[], declaration: Declaration): readonly Declaration[] {
  const longer = ensure(sharedLists, declaration, () => new Map<object, readonly Declaration[]>());
  return ensure(longer, list, () => [...list, declaration]);
}

/** True if one aspect takes the other's place on a member, rather than running beside it. */
export function areRivals(a: Defined, b: Defined): boolean {
  if (a.serial === b.serial) return a.repeat !== 'add';
  return a.stage === b.stage && a.repeat === 'refuse' && b.repeat === 'refuse';
}

/** True for the declaration of an aspect that has an adapter. */
export function isAdapting({ aspect }: Declaration): boolean {
  return aspect.adapter !== undefined;
}

/** True for a class's declaration that covers the member without naming it. */
export function isSweeping({ fromClass, options }: Omit<Declaration, 'aspect'>): boolean {
  return fromClass && (options as { only?: unknown } | undefined)?.only === undefined;
}

/** True for a declaration which says that this very member evicts. */
export function isWrite(declaration: Declaration): boolean {
  return declaration.aspect.stage === 'evict' && !isSweeping(declaration);
}

/** Sorts declarations, given in the order of application, into running order: outermost first. */
export function inRunningOrder(declarations: readonly Declaration[]): Declaration[] {
  return [...declarations]
    .reverse()
    .sort(
      ({ aspect: a }, { aspect: b }) =>
        STAGES.indexOf(a.stage) - STAGES.indexOf(b.stage) || a.order - b.order || a.serial - b.serial,
    );
}
