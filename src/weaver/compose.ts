import { DeclarationError } from '../base/errors';
import { type Callable, tagOf } from '../base/values';
import type { Controls } from '../registry/controls';
import type { MemberState } from '../registry/member-state';
import { adaptSite, isAdapting } from './adapter';
import type { Invoke, Site } from './aspect';
import type { Declaration } from './declarations';
import { execute } from './execution';
import type { Chain, Layer } from './layer';
import { watchResults } from './results';
import { createSite } from './site';

/** The innermost link of a member whose result is adapted. The adapter is given the very `args` that the chain has. */
function executeAdapted(adapted: Invoke, state: MemberState): Invoke {
  const run = execute(
    function (args) {
      return adapted(this as object, args as unknown[]);
    },
    true,
    state,
  );
  return (self, args, hint) => run(self, [args], hint);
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
): Pick<Chain, 'run' | 'afterCall'>[] {
  const replacer = declarations.findLast(({ aspect }) => aspect.body !== undefined);
  const replacement = replacer?.aspect.body!(replacer.options, facts.name) as Callable | undefined;
  const adapting = declarations.find(isAdapting);
  const siteOf = (declaration: Declaration): Site<unknown> => createSite(declaration, facts, state, controls);
  // Each layer is adapted by itself, so that a foreign wrapper gets, and gives, what the method does.
  const edges = layers.map(() => adapting && { aspect: adapting.aspect, site: siteOf(adapting) });
  const isPlain = adapting !== undefined || tagOf(replacement ?? layers[0]!.body) === 'AsyncFunction';
  const watch = isPlain ? undefined : watchResults(declarations, facts);

  const chains = layers.map((layer, depth): Invoke => {
    const body = depth === 0 ? (replacement ?? layer.body) : layer.body;
    const call: Invoke = (self, args) => body.apply(self, args);
    const edge = edges[depth];
    const adapted = edge?.aspect.aroundBody!(call, edge.site);
    if (depth > 0) return adapted ?? call;
    if (adapted !== undefined) return executeAdapted(adapted, state);
    return execute(body, facts.isAsync, state, watch?.afterBody);
  });
  const uses = declarations
    .filter((declaration) => declaration !== adapting)
    .reverse()
    .map((declaration) => {
      const site = siteOf(declaration);
      return { declaration, site: adapting ? adaptSite(site, declaration, adapting) : site };
    });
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
  return edges.map((edge, at) => ({
    run: edge?.aspect.wrap(chains[at]!, edge.site) ?? chains[at]!,
    afterCall: at === depth ? watch?.afterCall : undefined,
  }));
}
