import { DeclarationError } from '../base/errors';
import { type Callable, tagOf } from '../base/values';
import type { Composed } from '../registry/directory';
import type { Invoke } from './aspect';
import { type Declaration, isAdapting } from './declarations';
import { execute } from './execution';
import { type Chain, type Layer, rejecting } from './layer';
import { watchResults } from './results';
import { createSite, type Facts } from './site';

/**
 * Builds the chain for each layer of one function of a member. `layers` run from the innermost out, `declarations` from
 * the outermost in, and `written` are the member's own, bottom up. An aspect stays on the side of a foreign wrapper where
 * it was written, unless the fixed order puts it outside an aspect that was written further out: then it moves out too.
 */
export function compose(
  layers: readonly Layer[],
  declarations: readonly Declaration[],
  written: readonly Declaration[],
  facts: Facts,
  composed: Composed,
): [Layer, Chain][] {
  const { state } = composed;
  const bodies = layers.map(({ body }) => body);
  const replacer = declarations.findLast(({ aspect }) => aspect.body !== undefined);
  bodies[0] = (replacer?.aspect.body!(replacer.options, facts.name) as Callable | undefined) ?? bodies[0]!;
  const adapting = declarations.find(isAdapting);
  const adapted = adapting?.aspect.adapter!(bodies, () => createSite(adapting, facts, composed), state);
  const watch = adapted || tagOf(bodies[0]) === 'AsyncFunction' ? undefined : watchResults(declarations, facts);
  const links =
    adapted?.links ??
    bodies.map((body, depth): Invoke =>
      depth === 0 ? execute(body, facts.isAsync, state, watch?.afterBody) : (self, args) => body.apply(self, args),
    );

  const inward = declarations.filter((declaration) => declaration !== adapting);
  const uses = inward.reverse().map((declaration) => {
    const { aspect } = declaration;
    const site = createSite(declaration, facts, composed);
    return { aspect, site: adapted?.siteFor(aspect, site) ?? site, place: written.indexOf(declaration) };
  });
  for (const { aspect, site } of uses) links[0] = aspect.aroundBody?.(links[0]!, site) ?? links[0]!;
  let depth = 0;
  for (const { aspect, site, place } of uses) {
    while (depth + 1 < layers.length && layers[depth + 1]!.since <= place) depth++;
    links[depth] = aspect.wrap(links[depth]!, site);
    if (typeof links[depth] !== 'function') {
      throw new DeclarationError(`@${aspect.name} on ${facts.name}: \`wrap\` must return (self, args) => result.`);
    }
  }
  return layers.map((layer, at) => {
    const run = adapted?.finish(links[at]!, at) ?? links[at]!;
    const afterCall = at === depth ? watch?.afterCall : undefined;
    const counts = at === layers.length - 1;
    return [layer, { run: facts.isAsync ? rejecting(run) : run, afterCall, state, objects: state.objects, counts }];
  });
}
