import type { Controls } from '../runtime/registry/controls';
import type { MemberState } from '../runtime/registry/member-state';
import { DeclarationError } from '../base/errors';
import { hasOwnThen, isPromise, observe } from '../base/promises';
import type { Callable } from '../base/values';
import type { Invoke, Site } from './aspect';
import type { Declaration } from './declarations';
import { counterIn, createSite } from './site';
import type { Layer } from './layer';

/** The innermost link: runs the body and counts it. */
function execute(body: Callable, isAsync: boolean, state: MemberState): Invoke {
  const countExecution = counterIn(state, 'executions');
  const countError = counterIn(state, 'errors');
  return (self, args, hint) => {
    countExecution(self, hint);
    let result: unknown;
    try {
      result = body.apply(self, args);
    } catch (error) {
      countError(self, hint);
      if (isAsync) return Promise.reject(error);
      throw error;
    }
    return isPromise(result) && !hasOwnThen(result) ? observe(result, undefined, () => countError(self, hint)) : result;
  };
}

/**
 * Builds the chains of one function of a member. `layers` run from the innermost out, and `declarations` from the
 * outermost in. An aspect stays on the side of a foreign wrapper where it was written, unless the fixed order puts it
 * outside an aspect that was written further out: then it moves out too.
 */
export function compose(
  layers: readonly Layer[],
  declarations: readonly Declaration[],
  depthOf: (declaration: Declaration) => number,
  facts: Pick<Site<unknown>, 'name' | 'key' | 'kind' | 'isAsync' | 'stages'>,
  { state, controls }: { state: MemberState; controls: Controls[] },
): Invoke[] {
  const replacer = declarations.findLast(({ aspect }) => aspect.body !== undefined);
  const replacement = replacer?.aspect.body!(replacer.options, facts.name) as Callable | undefined;
  const chains = layers.map(({ body }, depth): Invoke =>
    depth === 0 ? execute(replacement ?? body, facts.isAsync, state) : (self, args) => body.apply(self, args),
  );
  const uses = [...declarations]
    .reverse()
    .map((declaration) => ({ declaration, site: createSite(declaration, facts, state, controls) }));
  for (const { declaration, site } of uses) chains[0] = declaration.aspect.aroundBody?.(chains[0]!, site) ?? chains[0]!;
  let depth = 0;
  for (const { declaration, site } of uses) {
    const { aspect } = declaration;
    depth = Math.max(depth, depthOf(declaration));
    const chain = aspect.wrap(chains[depth]!, site);
    if (typeof chain !== 'function') {
      throw new DeclarationError(`@${aspect.name} on ${facts.name}: \`wrap\` must return (self, args) => result.`);
    }
    chains[depth] = chain;
  }
  return chains;
}
