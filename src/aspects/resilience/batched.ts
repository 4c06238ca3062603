import DataLoader from 'dataloader';
import { identityIn, rememberCaller } from '../../context/caller';
import { currentFrame, runInFrame } from '../../context/frame';
import { DeclarationError, invalidArgument, ProxyweaveError } from '../../base/errors';
import { aCount, optional, required } from '../../base/rules';
import { show } from '../../base/text';
import { type Callable, isObject, tagOf } from '../../base/values';
import { currentScope } from '../../tracking/evicting';
import type { LoadRecord } from '../../tracking/record';
import { recordIn, trackFor } from '../../tracking/track';
import type { Scope } from '../../tracking/scope';
import { idOf } from '../../keys/identity';
import { keyText } from '../../keys/key-text';
import { mode } from '../../runtime/mode';
import type { Invoke, Site } from '../../weaver/aspect';
import type { SelfOf } from '../../weaver/decorator-types';
import { defineBuiltIn } from '../../weaver/define-aspect';
import { wovenMemberAt } from '../../weaver/install';
import { type Answer, Answers, deliver, type Pending } from './batch-answers';
import type { Given, WaitingDecorator } from './decorator-types';
import { atEndOfTick } from './end-of-tick';
import { Hold, type LockChoice } from './hold';
import { batchKey } from './keys';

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

/** The calls that one principal makes to one object in one tick, and in one transaction. */
interface Group {
  readonly loader: DataLoader<Wanted, Answer, unknown>;
  /** The answers so far asked for, by key. */
  readonly asked: Map<unknown, Promise<Answer>>;
  /** The keys that were asked for more than once. */
  readonly repeated: Set<unknown>;
  readonly asCaller: ReturnType<typeof rememberCaller>;
  /** The locks of all the callers, who wait for the batch: it would never end if it had to wait for one of them. */
  readonly locks: Set<object>;
  /** The loads that made the calls. */
  readonly callers: Set<LoadRecord>;
  /** The write or transaction that they were made in. */
  readonly scope: Scope | undefined;
  /** The refresh that one of them was made in. */
  reloading?: object | undefined;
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
    const byKey = new Map([...(result as Map<unknown, unknown>)].map(([id, value]) => [batchKey(id, name), value]));
    return wanted.map(({ key }) => byKey.get(key));
  }
  const got = Array.isArray(result) ? `a list of ${result.length}` : show(result);
  throw new ProxyweaveError(
    'INVALID_BATCH_RESULT',
    `${name}: ${String(options.via)} returned ${got} for a list of ${wanted.length}. Return one result for each id, in the same order, or a Map by id.`,
  );
}

/** Those of a caller's holds that the batch may come to as it begins, by a lock on the member or on its `via` method. */
function holdsInTheWay(locks: readonly object[], self: object, { key, options }: Site<BatchedOptions>): object[] {
  const members = isObject(self) ? [wovenMemberAt(self, key), wovenMemberAt(self, options.via)] : [];
  const taken = members
    .flatMap((member) => member?.declarations() ?? [])
    .filter(({ aspect }) => aspect.stage === 'lock');
  return Hold.running(locks).filter((hold) =>
    taken.some((lock) => (hold as Partial<Hold>).mayBeTakenBy?.(self, lock.options as LockChoice)),
  );
}

function batch(next: Invoke, site: Site<BatchedOptions>): Invoke {
  const { via, maxSize = 1000 } = site.options;
  const groupsOf = site.local(() => new Map<string | undefined, Group>());
  const countBatch = site.counter('batches');

  async function load(self: object, wanted: readonly Wanted[], group: Group): Promise<Pending[]> {
    const { locks, callers, scope, repeated, reloading } = group;
    countBatch(self);
    const rules = { name: site.name, follows: mode.follow, needsExpiry: true };
    const run = trackFor(callers, rules, currentFrame(), 'principal only');
    const answers = new Answers(run, (at) => repeated.has(wanted[at]!.key));
    const call = async (): Promise<Pending[]> =>
      answers.of(inOrder(await next(self, [wanted.map(({ id }) => id)]), wanted, site));
    try {
      const isBare = locks.size === 0 && scope === undefined && reloading === undefined;
      const running = run.run(isBare ? call : () => runInFrame({ locks: [...locks], scope, reloading }, call));
      run.continuesLater();
      return await running;
    } catch (error) {
      return answers.failing(wanted.length, error);
    }
  }

  function openGroup(
    self: object,
    identity: string | undefined,
    scope: Scope | undefined,
    groups: Map<string | undefined, Group>,
  ): Group {
    const asCaller = rememberCaller();
    const asked = new Map<unknown, Promise<Answer>>();
    const loader = new DataLoader<Wanted, Answer, unknown>((wanted) => load(self, wanted, group) as Promise<Answer[]>, {
      maxBatchSize: maxSize,
      // The loader lasts one tick, so its cache only merges equal ids.
      cacheKeyFn: ({ key }) => key,
      cacheMap: asked,
      batchScheduleFn: (dispatch) =>
        atEndOfTick(() => {
          if (groups.get(identity) === group) groups.delete(identity);
          asCaller(dispatch);
        }),
    });
    const group: Group = { loader, asked, repeated: new Set(), asCaller, locks: new Set(), callers: new Set(), scope };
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
    const wanted = { id: args[0], key: batchKey(args[0], site.name) };
    const frame = currentFrame();
    const scope = currentScope(frame);
    const caller = identityIn(frame);
    // A batch enters the locks that any caller holds, and would take the other callers' ids past the queue.
    const held = mode.follow && frame?.locks ? holdsInTheWay(frame.locks, self, site).map(idOf) : [];
    const isApart = caller !== undefined && (scope !== undefined || held.length > 0);
    const identity = isApart ? keyText([scope, caller, ...held], site.name) : caller;
    const groups = groupsOf(self, hint);
    const group = groups.get(identity) ?? openGroup(self, identity, scope, groups);
    const { loader, locks, callers } = group;
    frame?.locks?.forEach((held) => locks.add(held));
    group.reloading ??= frame?.reloading;
    const outer = recordIn(frame);
    if (outer !== undefined) callers.add(outer);
    if (!group.asked.has(wanted.key)) return loader.load(wanted).then(deliver);
    group.repeated.add(wanted.key);
    const loadOwn = async (): Promise<Answer> => (await load(self, [wanted], group))[0]!;
    return loader
      .load(wanted)
      .then((answer) => (answer.isForOne ? group.asCaller(loadOwn).then(deliver) : deliver(answer)));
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
export const Batched = defineBuiltIn<BatchedOptions>({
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
