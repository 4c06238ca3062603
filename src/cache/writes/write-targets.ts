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
import type { Site } from '../../weaver/aspect';
import { badAnswer, type Tags, tagsFor } from '../options';

/** The options of `@Evicts`, as it runs them. */
export interface WriteOptions {
  method?: string | symbol | readonly (string | symbol)[];
  args?: Callable;
  tags?: Tags;
  resultTags?: Tags;
  refresh?: boolean;
}

/** The refreshes that are under way. A write inside one starts no other, or a load that writes would loop for ever. */
const refreshing = /* @__PURE__ */ shared('refreshes', () => new Set<object>());

function cachesCalled(method: string | symbol, self: object, name: string): Match[] {
  const own = isObject(self) ? matchesOf(self, method) : [];
  const matches = [...own, ...(own[0] ? matchesInSubclasses(own[0].subject, method) : [])].filter(isEvictable);
  if (matches.length > 0) return matches;
  throw new DeclarationError(
    `@Evicts on ${name}: \`method\` names ${show(method)}, which has no cache. Name a @Cached member of the same object.`,
  );
}

/** What one call of an evicting member names. Making it runs the options' functions, and throws if they are wrong. */
export class WriteTargets {
  private readonly caches: Match[];
  private readonly key: unknown[] | undefined;
  private tags: readonly string[];
  private hasResultTags = false;
  /** True if the body has ended, and the eviction has been made since. */
  isEvicted = false;

  constructor(
    readonly site: Site<WriteOptions>,
    private readonly self: object,
    private readonly args: unknown[],
  ) {
    const { name, options } = site;
    this.caches = listOf(options.method).flatMap((method) => cachesCalled(method, self, name));
    if (options.args) {
      const key = options.args.apply(self, args);
      if (!Array.isArray(key)) throw badAnswer(name, 'args', key, 'a list of arguments, such as [id]');
      this.key = [...(key as unknown[])];
    }
    this.tags = tagsFor(options.tags, self, args, name);
  }

  /** The sources that the eviction will reach. */
  sources(): Target[] {
    return this.evictions(ignore).flatMap((eviction) => eviction.targets());
  }

  /** Keeps `verify` from comparing what the write may be changing, until the function that it gives is called. */
  suspendVerify(): () => void {
    if (mode.verify === 0) return ignore;
    const scope = new Scope('write', undefined);
    scope.addTargets(this.site.options.resultTags ? [{ index: everything, name: ALL }] : this.sources());
    return () => scope.end();
  }

  /** Evicts. It returns a promise if other processes must be told. */
  evict(): Promise<void> | undefined {
    return runEvictions(this.evictions(report), this.site.name);
  }

  /** Adds the tags that `resultTags` gives for what the body returned, once. They are still to be evicted. */
  addResultTags(result: unknown): void {
    if (!this.site.options.resultTags || this.hasResultTags) return;
    this.hasResultTags = true;
    this.isEvicted = false;
    this.tags = [...this.tags, ...this.tagsOfResult(result)];
  }

  /** Evicts the tags that `resultTags` gives for one run of a query builder, which may have many. */
  evictByResult(result: unknown): Promise<void> | undefined {
    const { name, options } = this.site;
    return options.resultTags ? runEvictions(evictionsOfTags(this.tagsOfResult(result)), name) : undefined;
  }

  /** Under `refresh`, starts to load the entries again, as a caller who has nothing to do with the write. */
  refresh(): void {
    const { name, options } = this.site;
    if (!options.refresh || settings.caching === false) return;
    // A transaction may end as another principal, or as none.
    const caller = currentFrame();
    const { pinned = false, principal, reloading } = caller ?? {};
    if (reloading !== undefined && refreshing.has(reloading)) return;
    const load = async (method: string | symbol): Promise<void> => {
      const mark = {};
      // One that overlaps no other can't be part of a loop yet, and needn't turn the async context on.
      const isFramed = caller !== undefined || currentFrame() !== undefined || refreshing.size > 0;
      const call = (): unknown => callMember(this.self, method, this.key!);
      refreshing.add(mark);
      try {
        const outcome = isFramed ? runInFrame({ ...DETACHED, pinned, principal, reloading: mark }, call) : call();
        if (isThenable(outcome)) await outcome;
      } catch (error) {
        report(error, name);
      }
      refreshing.delete(mark);
    };
    outsideTransactions(() => unrecorded(() => listOf(options.method).forEach((method) => void load(method))));
  }

  private tagsOfResult(result: unknown): readonly string[] {
    const { name, options } = this.site;
    try {
      return tagsFor(options.resultTags, this.self, [result, ...this.args], name, 'resultTags');
    } catch (error) {
      // The change is made, so the caller must get its outcome.
      report(error, name);
      return [];
    }
  }

  private evictions(onError: typeof report): Eviction[] {
    const { name } = this.site;
    // The change is made, so the caller must get its outcome, and dropping too much beats serving what is outdated.
    const from = (match: Match, key?: unknown[]): Eviction[] => {
      const instead = (error: unknown): Eviction[] => (onError(error, name), key ? from(match) : []);
      const guarded = ({ aim, targets, run }: Eviction): Eviction => ({
        aim,
        targets,
        run: () => {
          try {
            return run();
          } catch (error) {
            return runEvictions(instead(error), name);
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
