import 'reflect-metadata';
import { ensure } from '../base/values';
import { shared } from '../runtime/copies';
import type { WovenClass } from '../registry/directory';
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
}

/** A second link of a built-in aspect, inside every aspect's own. It is given the same site as `wrap`, and first. */
export type AroundBody<Options> = (body: Invoke, site: Site<Options>) => Invoke;

/** The record that a decorator writes, and all that the weaver knows of it. */
export interface Declaration {
  readonly aspect: Defined;
  readonly options: unknown;
  readonly fromClass: boolean;
}

const DECLARATIONS = shared('declarations key', () => Symbol('proxyweave:declarations'));

// Held from the start: a polyfill that is loaded later may replace these with functions that have an empty store.
const metadata = shared('metadata', () => ({
  define: Reflect.defineMetadata,
  remove: Reflect.deleteMetadata,
  read: Reflect.getOwnMetadata,
}));

// Until a standard decorator's class is known, its records wait on what stands for that class.
const anchorOf = (wovenClass: WovenClass): object => wovenClass.holder ?? wovenClass;

/** The declarations in a member's metadata, in the order in which they were applied: bottom up. */
export function readDeclarations(wovenClass: WovenClass, key: string | symbol): readonly Declaration[] | undefined {
  return metadata.read(DECLARATIONS, anchorOf(wovenClass), key) as Declaration[] | undefined;
}

/** Puts declarations in a member's metadata. */
export function writeDeclarations(
  wovenClass: WovenClass,
  key: string | symbol,
  declarations: readonly Declaration[],
): void {
  const isFirst = readDeclarations(wovenClass, key) === undefined;
  metadata.define(DECLARATIONS, declarations, anchorOf(wovenClass), key);
  if (wovenClass.holder !== undefined || !isFirst) return;
  wovenClass.whenBound((holder) => {
    metadata.define(DECLARATIONS, metadata.read(DECLARATIONS, wovenClass, key), holder, key);
    metadata.remove(DECLARATIONS, wovenClass, key);
  });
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

/** True for a class's declaration that covers the member without naming it. */
export function isSweeping({ fromClass, options }: Declaration): boolean {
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
