import { invalidArgument } from '../base/errors';
import type { Logger } from './log-record';
import type { Principal } from '../base/principal';
import { ignore, isThenable } from '../base/promises';
import { aBoolean, aFunction, findOptionFault, optional, type OptionRules } from '../base/rules';
import { shared } from './copies';
import { mode } from './mode';
import type { Store } from './store';
import { describeError, oneLine } from '../base/text';
import { isObject } from '../base/values';

/** The settings of the whole process. `undefined` puts one back to its default. */
export interface Settings {
  /** Receives the records of every `@Logged` that has no logger of its own. Default: one line on the console. */
  logger?: Logger | undefined;
  /** Reads the principal from the application's own context, wherever `runAs` hasn't set one. */
  principal?: (() => Principal | null | undefined) | undefined;
  /** Shared stores, by the name that a `store` option gives. They are added to those already configured. */
  stores?: Readonly<Record<string, Store | undefined>> | undefined;
  /** `false` bypasses every `@Cached`. */
  caching?: boolean | undefined;
  /** Makes a cached result follow what it was made from: its evictions and its policies. */
  follow?: boolean | undefined;
  /** Turns `follow` on, unless that is `false`, and shares a result between principals only where `per` says so. */
  strict?: boolean | undefined;
  /** Gives the value that tells principals apart, in place of their fields. */
  principalKey?: ((principal: Principal) => unknown) | undefined;
  /** The share of fresh hits, from 0 to 1, on which the body runs too, so that a wrong value is reported. */
  verify?: boolean | number | undefined;
  /** Hears failures that have no caller, with the name of the member or store. Default: one line on the console. */
  onError?: ((error: unknown, source: { name: string }) => void) | undefined;
}

const isStore = (store: unknown): boolean =>
  store === undefined || typeof (store as Store | null)?.visit === 'function';

const RULES: OptionRules<Settings> = {
  logger: aFunction,
  principal: aFunction,
  stores: /* @__PURE__ */ optional(
    'stores by name, as in { main: redisStore(client) }',
    (stores) => isObject(stores) && Object.values(stores).every(isStore),
  ),
  caching: aBoolean,
  follow: aBoolean,
  strict: aBoolean,
  principalKey: aFunction,
  verify: /* @__PURE__ */ optional(
    'true, false or a share from 0 to 1',
    (share) => typeof share === 'boolean' || (typeof share === 'number' && share >= 0 && share <= 1),
  ),
  onError: aFunction,
};

/** The settings in force. */
export const settings: Settings = /* @__PURE__ */ shared('settings', () => ({
  logger: undefined,
  principal: undefined,
  stores: undefined,
  caching: undefined,
  follow: undefined,
  strict: undefined,
  principalKey: undefined,
  verify: undefined,
  onError: undefined,
}));

/**
 * Merges settings into those in force.
 *
 * @example
 * ```ts
 * configure({ logger: (record) => pino[record.level](record) });
 * ```
 */
export function configure(changes: Settings): void {
  const fault = findOptionFault(changes, RULES);
  if (fault !== undefined) throw invalidArgument(`configure(): ${fault}`);
  if (changes.follow === false && mode.followNeededBy !== undefined) throw followIsNeeded(mode.followNeededBy);
  const stores = changes.stores && (Object.assign(Object.create(null), settings.stores, changes.stores) as object);
  const before = { ...mode, principalKey: settings.principalKey };
  Object.assign(settings, changes, stores && { stores });
  mode.strict = settings.strict ?? false;
  mode.follow = settings.follow ?? (mode.strict || mode.followNeededBy !== undefined);
  mode.verify = Number(settings.verify ?? 0);
  mode.hitsCheckContext ||= mode.follow || mode.verify > 0 || settings.caching === false;
  for (const store of Object.values(settings.stores ?? {})) store?.onConfigure?.();
  if (mode.strict === before.strict && mode.follow === before.follow && settings.principalKey === before.principalKey)
    return;
  mode.epoch++;
  mode.changes++;
}

function followIsNeeded(who: string): Error {
  return invalidArgument(
    `${who} needs \`follow\`, which configure() turns off. Remove that setting, and give \`follow: false\` to each cache that needs it.`,
  );
}

/** For an adapter that can't work without `follow`: turns it on, and refuses `configure({ follow: false })`. */
export function requireFollow(who: string): void {
  if (settings.follow === false) throw followIsNeeded(who);
  mode.followNeededBy = who;
  configure({});
}

/** Hands `onError` a failure that has no caller, with the name of the member, store or adapter. It never throws. */
export function report(error: unknown, name: string): void {
  try {
    if (settings.onError === undefined) return console.warn(oneLine(`proxyweave: ${name}: ${describeError(error)}`));
    const outcome: unknown = settings.onError(error, { name });
    if (isThenable(outcome)) outcome.then(undefined, ignore);
  } catch {
    // The last listener has failed, so there is nobody left to tell.
  }
}
