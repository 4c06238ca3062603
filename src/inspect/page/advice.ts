import { inWords } from '../history/text';
import type { MissReason } from '../inspection';
import { count } from './format';
import type { CacheSummary } from './members';

/** What each reason is called on the page. */
export const LABELS: Record<MissReason, string> = {
  newKey: 'New arguments',
  otherPrincipal: 'Other principal',
  otherInstance: 'Other instance',
  expired: 'Expired',
  full: 'Pushed out',
  evicted: 'Evicted',
  policy: 'Policy changed',
  notKept: 'Not kept',
};

/** What is wrong with a cache, and what to try. Text between backticks is code. */
export interface Advice {
  readonly reason: MissReason;
  readonly problem: string;
  readonly fix: string;
}

/** With fewer misses than this, a cache may just be filling up. */
const FEWEST_MISSES = 20;

function lastDetail({ histories }: CacheSummary, reason: MissReason): string {
  return histories.flatMap(({ lastMisses }) => lastMisses[reason]?.cause?.detail ?? [])[0] ?? '';
}

function adviceFor(cache: CacheSummary, reason: MissReason): [problem: string, fix: string] {
  const { options, max } = cache.caches[0]!.plan;
  const paths = cache.splits.filter(([path]) => path.includes('principal') === (reason === 'otherPrincipal'));
  const [path] = paths.find(([, misses]) => misses >= cache.misses[reason] / 2) ?? [];
  switch (reason) {
    case 'newKey':
      return path === undefined
        ? ['Its calls seldom repeat', 'Unless it is still filling up, it may not be worth caching.']
        : [`\`${path}\` keeps changing`, "If the result doesn't depend on it, leave it out with `key`, or round it."];
    case 'otherPrincipal':
      return path === undefined
        ? ['Each principal loads the same thing', 'If they all get the same result, share it with `per`.']
        : [`\`${path}\` splits each user's entries`, 'Say what tells users apart with `configure({ principalKey })`.'];
    case 'otherInstance':
      return ['Each instance loads for itself', "Keep one instance, or share the cache with `scope: 'class'`."];
    case 'expired':
      return ['Entries expire before they are used again', 'Raise `ttl`, or add `staleWhileRevalidate`.'];
    case 'full':
      return options.maxSize === undefined
        ? [`Too small: \`max\` is ${count(max)}`, 'Entries are pushed out, and then asked for again. Raise `max`.']
        : [
            'Too small for what is asked of it',
            'Entries are pushed out, and then asked for again. Raise `maxSize` or `max`.',
          ];
    case 'evicted': {
      const evictions = cache.histories.flatMap((history) => history.evictions).filter(({ reached }) => reached > 0);
      const writers = [...new Set(evictions.map(({ aim }) => aim.cause.replace(/\.$/, '')))];
      const latest = writers.length === 0 ? lastDetail(cache, reason) : `Lately: ${inWords(writers)}.`;
      return [
        'Writes evict its entries before they are used again',
        `${latest} Evict less, by arguments, tags or rows.`,
      ];
    }
    case 'policy':
      return ['A policy inside it keeps changing its verdict', 'Put the guard on the cached member itself.'];
    case 'notKept':
      return ["Its results aren't kept", lastDetail(cache, reason)];
  }
}

/** Advice for a cache that has missed more often than it has hit, by its commonest reason. */
export function adviceOn(cache: CacheSummary): Advice | undefined {
  if (cache.missCount < FEWEST_MISSES || cache.missCount <= cache.hitCount) return undefined;
  const reason = cache.reasons[0]!;
  const [problem, fix] = adviceFor(cache, reason);
  return { reason, problem, fix };
}
