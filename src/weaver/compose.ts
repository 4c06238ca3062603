import { DeclarationError, ProxyweaveError } from '../base/errors';
import { mayBeCold } from '../base/observables';
import { hasOwnThen, isPromise, observe } from '../base/promises';
import type { Callable } from '../base/values';
import type { Controls } from '../runtime/registry/controls';
import type { MemberState } from '../runtime/registry/member-state';
import { report } from '../runtime/settings';
import { adaptSite, isAdapting } from './adapter';
import type { Invoke, Site, Stage } from './aspect';
import type { Declaration } from './declarations';
import type { Layer } from './layer';
import { counterIn, createSite } from './site';

/** The stages whose aspects do harm, or nothing, if the work goes on after they think it has ended. */
const NEED_THE_OUTCOME: readonly Stage[] = ['evict', 'lock', 'retry', 'break', 'timeout'];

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

/** Tells `onError`, once, if the body returns an Observable whose outcome an aspect needs and can't see. */
function watchForObservables(next: Invoke, declarations: readonly Declaration[], name: string): Invoke {
  const blind = declarations.find(
    ({ aspect, options }) =>
      NEED_THE_OUTCOME.includes(aspect.stage) || (aspect.stage === 'guard' && 'result' in Object(options)),
  );
  if (blind === undefined) return next;
  let told = false;
  return (self, args, hint) => {
    const result = next(self, args, hint);
    if (told || result instanceof Promise || !mayBeCold(result)) return result;
    told = true;
    const problem = `@${blind.aspect.name} acts on the Observable that ${name} returns, and not on what it emits`;
    report(new ProxyweaveError('UNMARKED_OBSERVABLE', `${problem}. Add @OnSubscribe() from proxyweave/rxjs.`), name);
    return result;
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
  const adapting = declarations.find(isAdapting);
  const siteOf = (declaration: Declaration): Site<unknown> => createSite(declaration, facts, state, controls);
  // Each layer is adapted by itself, so that a foreign wrapper gets, and gives, what the method does.
  const edges = layers.map(() => adapting && { aspect: adapting.aspect, site: siteOf(adapting) });

  const chains = layers.map((layer, depth): Invoke => {
    const body = depth === 0 ? (replacement ?? layer.body) : layer.body;
    const call: Invoke = (self, args) => body.apply(self, args);
    const edge = edges[depth];
    const adapted = edge?.aspect.aroundBody!(call, edge.site);
    if (depth > 0) return adapted ?? call;
    if (adapted !== undefined) return executeAdapted(adapted, state);
    return watchForObservables(execute(body, facts.isAsync, state), declarations, facts.name);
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
  return edges.map((edge, at) => edge?.aspect.wrap(chains[at]!, edge.site) ?? chains[at]!);
}
