import type { Site } from './aspect';
import type { AroundBody, Declaration, Defined } from './declarations';

/**
 * The inner link of an aspect that lets the others see a member's result as a promise, when it is something else. It
 * turns the result into a promise next to the body, and the aspect's `wrap` turns it back, outside all the others.
 */
export type Adapter<Options = unknown> = AroundBody<Options> & {
  /** Another aspect's options, with callbacks that understand what the promise carries. */
  adaptOptions(aspect: Defined, site: Site<unknown>): unknown;
};

/** True for the declaration of an aspect that has an adapter. */
export function isAdapting({ aspect }: Declaration): boolean {
  return aspect.aroundBody !== undefined && 'adaptOptions' in aspect.aroundBody;
}

/** The site as the aspect of `declaration` should see it, on a member that `adapting` adapts. */
export function adaptSite(site: Site<unknown>, { aspect }: Declaration, adapting: Declaration): Site<unknown> {
  return { ...site, options: (adapting.aspect.aroundBody as Adapter).adaptOptions(aspect, site) };
}
