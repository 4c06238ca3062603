import { ProxyweaveError } from '../base/errors';
import { mayBeCold } from '../base/observables';
import { report } from '../runtime/settings';
import { shellOf } from '../runtime/stand-in';
import type { Stage } from './aspect';
import type { Declaration } from './declarations';
import type { Facts } from './site';
import { type ResultHooks, watchMethods } from './thenables';

/** The stages whose aspects do harm, or nothing, if the work goes on after they think it has ended. */
const NEED_THE_OUTCOME: readonly Stage[] = ['evict', 'batch', 'lock', 'retry', 'break', 'timeout'];

/** Sees to it that no result is silently mishandled. These are no links, so they add nothing to the stack of a recursion. */
export type ResultWatch = { readonly [Hook in keyof ResultHooks]: ResultHooks[Hook] | undefined };

const judgesResult = ({ aspect, options }: Declaration): boolean =>
  aspect.stage === 'guard' && 'result' in Object(options);

/** Tells `onError`, once, if the body returns an Observable whose outcome `aspect` needs and can't see. */
function watchForObservables(aspect: string, name: string, isBatch: boolean): (result: unknown) => void {
  let told = false;
  return (result) => {
    const value: unknown = isBatch && Array.isArray(result) ? result[0] : result;
    if (told || shellOf(value) !== undefined || !mayBeCold(value)) return;
    told = true;
    const problem = `@${aspect} acts on the Observable that ${name} returns, and not on what it emits`;
    report(new ProxyweaveError('UNMARKED_OBSERVABLE', `${problem}. Add @OnSubscribe() from proxyweave/rxjs.`), name);
  };
}

/** The watch for a member whose body may return anything: one that is neither `async` nor adapted. */
export function watchResults(declarations: readonly Declaration[], { name, isAsync }: Facts): ResultWatch {
  const inStage = (...stages: Stage[]): Declaration | undefined =>
    declarations.find(({ aspect }) => stages.includes(aspect.stage));
  const needsOutcome = inStage(...NEED_THE_OUTCOME) ?? declarations.find(judgesResult);
  const cache = inStage('cache');
  const sharing = cache ?? inStage('batch', 'retry');
  const waiting = declarations.find((one) => one.aspect.waits?.(one.options) === true || judgesResult(one));
  const replacing =
    sharing ?? waiting ?? inStage('observe', 'evict', 'break') ?? (isAsync ? inStage('guard') : undefined);
  const isBatch = inStage('batch') !== undefined;
  const rules = { isBatch, awaits: waiting !== undefined && cache === undefined, mayStop: sharing === undefined };
  const methods = replacing && watchMethods(name, replacing.aspect.name, rules);
  const check = needsOutcome && watchForObservables(needsOutcome.aspect.name, name, isBatch);
  return {
    afterBody:
      (check ?? methods) &&
      ((result, args) => {
        check?.(result);
        return methods === undefined ? result : methods.afterBody(result, args);
      }),
    // Nothing may be added to the path of a hit.
    afterCall: cache === undefined ? methods?.afterCall : undefined,
  };
}
