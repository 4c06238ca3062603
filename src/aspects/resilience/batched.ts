import DataLoader from 'dataloader';
import { currentPrincipal, peekIdentity, rememberCaller } from '../../context/caller';
import { currentFrame, runInFrame } from '../../context/frame';
import { DeclarationError, invalidArgument, ProxyweaveError } from '../../base/errors';
import { aCount, optional, required } from '../../base/rules';
import { show } from '../../base/text';
import { type Callable, isObject, tagOf } from '../../base/values';
import { type Audience, Watch } from '../../context/watch';
import type { Invoke, Site } from '../../weaver/aspect';
import type { SelfOf } from '../../weaver/decorator-types';
import { defineAspect } from '../../weaver/define-aspect';
import type { Given, WaitingDecorator } from './decorator-types';
import { atEndOfTick } from './end-of-tick';
import { mapKey } from './keys';

/** The options of `@Batched`. */
export interface BatchedOptions<Self = unknown> {
  /** The method that takes a list of ids, and returns an array in the same order or a Map by id. It may be private. */
  via: (keyof Self & string) | (string & {}) | symbol;
  /** The most ids in one batch. Default: 1,000. */
  maxSize?: number | undefined;
}

/** One call's id. It is boxed because DataLoader refuses `null` and `undefined`. */
interface Wanted {
  readonly id: unknown;
  readonly key: unknown;
}

/** How a batch ended for one id, and who may share that. */
interface Answer {
  readonly failed: boolean;
  readonly value: unknown;
  readonly audience: Audience;
}

/** The calls that one principal makes to one object in one tick. */
interface Group {
  readonly loader: DataLoader<Wanted, Answer, unknown>;
  /** The locks of all the callers, who wait for the batch: it would never end if it had to wait for one of them. */
  readonly locks: Set<object>;
}

function callVia({ via }: BatchedOptions, name: string): Callable {
  return function (this: unknown, ids: unknown): unknown {
    const method: unknown = isObject(this) ? Reflect.get(this, via) : undefined;
    if (typeof method !== 'function') {
      throw new DeclarationError(
        `@Batched on ${name}: \`via\` names ${show(via)}, which isn't a method. Check the name.`,
      );
    }
    // A copy, since the method may sort or drain its list.
    return method.call(this, [...(ids as unknown[])]) as unknown;
  };
}

/** What `via` returned, as one value for each id. */
function inOrder(result: unknown, wanted: readonly Wanted[], { name, options }: Site<BatchedOptions>): unknown[] {
  if (Array.isArray(result) && result.length === wanted.length) return result as unknown[];
  if (tagOf(result) === 'Map') {
    const byKey = new Map([...(result as Map<unknown, unknown>)].map(([id, value]) => [mapKey(id, name), value]));
    return wanted.map(({ key }) => byKey.get(key));
  }
  const got = Array.isArray(result) ? `a list of ${result.length}` : show(result);
  throw new ProxyweaveError(
    'INVALID_BATCH_RESULT',
    `${name}: ${String(options.via)} returned ${got} for a list of ${wanted.length}. Return one result for each id, in the same order, or a Map by id.`,
  );
}

/** Runs as each caller, and tells the cached load around it what the batch has learnt of the principal. */
function deliver({ failed, value, audience }: Answer): unknown {
  if (audience === 'nobody') currentFrame()?.witness?.saw(undefined);
  if (audience !== 'everyone') currentPrincipal();
  if (failed) throw value;
  return value;
}

function batch(next: Invoke, site: Site<BatchedOptions>): Invoke {
  const { via, maxSize = 1000 } = site.options;
  const groupsOf = site.local(() => new Map<string | undefined, Group>());
  const countBatch = site.counter('batches');

  async function load(self: object, wanted: readonly Wanted[], locks: Set<object>): Promise<Answer[]> {
    countBatch(self);
    const watch = new Watch();
    const call = (): unknown => next(self, [wanted.map(({ id }) => id)]);
    try {
      const result = await watch.run(locks.size === 0 ? call : () => runInFrame({ locks: [...locks] }, call), true);
      const values = inOrder(result, wanted, site);
      const audience = watch.end();
      return Array.from(values, (value) => ({
        failed: value instanceof Error || tagOf(value) === 'Error',
        value,
        audience,
      }));
    } catch (value) {
      const answer: Answer = { failed: true, value, audience: watch.end() };
      return wanted.map(() => answer);
    }
  }

  function openGroup(self: object, identity: string | undefined, groups: Map<string | undefined, Group>): Group {
    const asCaller = rememberCaller();
    const locks = new Set<object>();
    const loader = new DataLoader<Wanted, Answer, unknown>((wanted) => load(self, wanted, locks), {
      maxBatchSize: maxSize,
      // The loader lasts one tick, so its cache only merges equal ids.
      cacheKeyFn: ({ key }) => key,
      batchScheduleFn: (dispatch) =>
        atEndOfTick(() => {
          if (groups.get(identity) === group) groups.delete(identity);
          asCaller(dispatch);
        }),
    });
    const group = { loader, locks };
    // A malformed principal is the same as nobody else.
    if (identity !== undefined) groups.set(identity, group);
    return group;
  }

  return (self, args, hint) => {
    if (via === site.key) {
      throw new DeclarationError(
        `@Batched on ${site.name}: \`via\` names the method itself. Name the one for many ids.`,
      );
    }
    if (args.length > 1) {
      throw invalidArgument(
        `${site.name} is batched, so it takes one argument, not ${args.length}. Put them in one object.`,
      );
    }
    const wanted = { id: args[0], key: mapKey(args[0], site.name) };
    const identity = peekIdentity();
    const groups = groupsOf(self, hint);
    const { loader, locks } = groups.get(identity) ?? openGroup(self, identity, groups);
    currentFrame()?.locks?.forEach((held) => locks.add(held));
    return loader.load(wanted).then(deliver);
  };
}

/**
 * Turns the calls of one tick into one call of the method named by `via`. The decorated method's own body never runs.
 *
 * @example
 * ```ts
 * @Batched({ via: 'findMany' })
 * async find(id: number): Promise<User | undefined> {
 *   return (await this.findMany([id])).get(id);
 * }
 * ```
 */
export const Batched = defineAspect<BatchedOptions>({
  name: 'Batched',
  stage: 'batch',
  on: ['method'],
  repeat: 'refuse',
  options: {
    via: required(
      optional(
        'the name of a method',
        (value) => typeof value === 'symbol' || (typeof value === 'string' && value !== ''),
      ),
    ),
    maxSize: aCount,
  },
  check(_options, { body, fail }) {
    if (body.length > 1)
      fail(`it takes ${body.length} arguments, and only one can be batched. Put them in one object.`);
  },
  waits: () => true,
  body: callVia,
  wrap: batch,
}) as <T = object, K = unknown, D = unknown>(options: BatchedOptions<Given<SelfOf<T, K>>>) => WaitingDecorator<T, K, D>;
