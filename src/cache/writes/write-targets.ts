import { DeclarationError } from '../../base/errors';
import { ignore, isThenable } from '../../base/promises';
import { show } from '../../base/text';
import { type Callable, isObject, listOf } from '../../base/values';
import { outsideTransactions, runEvictions } from '../../tracking/evicting';
import { currentFrame, DETACHED, runInFrame } from '../../context/frame';
import { unrecorded } from '../../context/recording';
import { type Eviction, Scope, type Target } from '../../tracking/scope';
import { ALL, everything } from '../../tracking/sources';
import { mode } from '../../runtime/mode';
import { shared } from '../../runtime/copies';
import { evictionsOf, evictionsOfTags, isEvictable } from '../../registry/evict';
import { type Match, matchesInSubclasses, matchesOf } from '../../registry/look-up';
import { callMember } from '../../registry/refresh';
import { report, settings } from '../../runtime/settings';
import { badAnswer } from '../option-errors';
import { type Tags, tagsFor } from '../options';

/** The options of `@Evicts`, as it runs them. */
export interface WriteOptions {
  method?: string | symbol | readonly (string | symbol)[];
  args?: Callable;
  tags?: Tags;
  resultTags?: Callable;
  refresh?: boolean;
}

/** The refreshes that are under way. A write inside one starts no other, or a load that writes would loop for ever. */
const refreshing = /* @__PURE__ */ shared('refreshes', () => new Set<object>());

/** What one call of an evicting member names. Making it runs the options' functions, and throws if they are wrong. */
export class WriteTargets {
  private readonly caches: Match[];
  private readonly key: unknown[] | undefined;
  private tags: readonly string[];
  private hasResultTags = false;

  constructor(
    private readonly name: string,
    private readonly options: WriteOptions,
    private readonly self: object,
    private readonly args: unknown[],
  ) {
    this.caches = listOf(options.method).flatMap((method) => this.cachesCalled(method));
    const key = options.args?.apply(self, args);
    if (options.args !== undefined && !Array.isArray(key)) {
      throw badAnswer(name, 'args', key, 'a list of arguments, such as [id]');
    }
    this.key = key === undefined ? undefined : [...(key as unknown[])];
    this.tags = tagsFor(options.tags, self, args, name);
  }

  /** The sources that the eviction will reach. */
  sources(): Target[] {
    return this.evictions(() => {}).flatMap((eviction) => eviction.targets());
  }

  /** Keeps `verify` from comparing what the write may be changing, until the function that it gives is called. */
  suspendVerify(): () => void {
    if (mode.verify === 0) return ignore;
    const scope = new Scope('write', undefined);
    scope.name(this.options.resultTags ? [{ index: everything, name: ALL }] : this.sources());
    return () => scope.end();
  }

  /** Evicts. It returns a promise if other processes must be told. */
  evict(): Promise<void> | undefined {
    const evictions = this.evictions((error) => report(error, this.name));
    return runEvictions(evictions, this.name);
  }

  /** Adds the tags that `resultTags` gives for what the body returned, once. It gives true if it has just done so. */
  addResultTags(result: unknown): boolean {
    const { resultTags } = this.options;
    if (resultTags === undefined || this.hasResultTags) return false;
    this.hasResultTags = true;
    try {
      this.tags = [...this.tags, ...tagsFor(resultTags, this.self, [result, ...this.args], this.name, 'resultTags')];
    } catch (error) {
      // The change is made, so the caller must get its outcome.
      report(error, this.name);
    }
    return true;
  }

  /** Under `refresh`, starts to load the entries again, as a caller who has nothing to do with the write. */
  refresh(): void {
    if (!this.options.refresh || settings.caching === false) return;
    // A transaction may end as another principal, or as none.
    const caller = currentFrame();
    const { pinned = false, principal, reloading } = caller ?? {};
    if (reloading !== undefined && refreshing.has(reloading)) return;
    const load = (method: string | symbol): void => {
      const mark = {};
      const end = (): void => void refreshing.delete(mark);
      const fail = (error: unknown): void => (end(), report(error, this.name));
      // One that overlaps no other can't be part of a loop yet, and needn't turn the async context on.
      const isFramed = caller !== undefined || currentFrame() !== undefined || refreshing.size > 0;
      const call = (): unknown => callMember(this.self, method, this.key!);
      refreshing.add(mark);
      try {
        const outcome = isFramed ? runInFrame({ ...DETACHED, pinned, principal, reloading: mark }, call) : call();
        if (isThenable(outcome)) outcome.then(end, fail);
        else end();
      } catch (error) {
        fail(error);
      }
    };
    outsideTransactions(() => unrecorded(() => listOf(this.options.method).forEach(load)));
  }

  private cachesCalled(method: string | symbol): Match[] {
    const own = isObject(this.self) ? matchesOf(this.self, method) : [];
    const matches = [...own, ...(own[0] ? matchesInSubclasses(own[0].subject, method) : [])].filter(isEvictable);
    if (matches.length > 0) return matches;
    throw new DeclarationError(
      `@Evicts on ${this.name}: \`method\` names ${show(method)}, which has no cache. Name a @Cached member of the same object.`,
    );
  }

  private evictions(onError: (error: unknown) => void): Eviction[] {
    // The change is made, so the caller must get its outcome, and dropping too much beats serving what is outdated.
    const from = (match: Match, key: unknown[] | undefined): Eviction[] => {
      const instead = (error: unknown): Eviction[] => (onError(error), key === undefined ? [] : from(match, undefined));
      const guarded = ({ aim, targets, run }: Eviction): Eviction => ({
        aim,
        targets,
        run: () => {
          try {
            return run();
          } catch (error) {
            return runEvictions(instead(error), this.name);
          }
        },
      });
      try {
        return evictionsOf(match, key).map(guarded);
      } catch (error) {
        return instead(error);
      }
    };
    return [...this.caches.flatMap((match) => from(match, this.key)), ...evictionsOfTags(this.tags)];
  }
}
