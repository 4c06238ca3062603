import { invalidArgument } from '../base/errors';
import { aBoolean, findOptionFault } from '../base/rules';
import { type CacheListener, listen } from '../cache/events';
import { beforeReset } from '../registry/caches';
import { shared } from '../runtime/copies';
import { report } from '../runtime/settings';
import { History } from './history/history';

/** The options of `startHistory`. */
export interface HistoryOptions {
  /** Shows the text in arguments, masked as in logs. Default: only its length. */
  args?: boolean | undefined;
}

const state = /* @__PURE__ */ shared('history', () => ({
  history: undefined as History | undefined,
  /** The starts that haven't been stopped, oldest first. */
  starts: [] as { readonly showsText: boolean }[],
  empty: (): void => {
    state.history = undefined;
    update();
  },
}));

/** A failure in the history, as on a proxy that refuses to be read, must not fail a call or cut an eviction short. */
function harmless(history: CacheListener): CacheListener {
  function guarded<Args extends unknown[]>(hear: (...args: Args) => void): (...args: Args) => void {
    return (...args) => {
      try {
        hear.apply(history, args);
      } catch (error) {
        report(error, 'history');
      }
    };
  }
  return {
    // Written out, since every hit comes through here.
    called(member, call, outcome, load) {
      try {
        history.called(member, call, outcome, load);
      } catch (error) {
        report(error, 'history');
      }
    },
    loaded: guarded(history.loaded),
    left: guarded(history.left),
    evicting: guarded(history.evicting),
  };
}

/** Has a history listen while any start is open, and none afterwards. */
function update(): void {
  const history = (state.history = state.starts.length === 0 ? undefined : (state.history ?? new History()));
  listen(history && harmless(history));
  if (history === undefined) return void beforeReset.delete(state.empty);
  history.keepsText = state.starts.some(({ showsText }) => showsText);
  beforeReset.add(state.empty);
}

/**
 * Makes caches remember their recent calls, entries and evictions, for `inspect` to show. It returns a function that
 * stops it. If it has been started several times, it runs until each of them has been stopped.
 *
 * @example
 * ```ts
 * const stop = startHistory({ args: true });
 * ```
 */
export function startHistory(options: HistoryOptions = {}): () => void {
  const fault = findOptionFault(options, { args: aBoolean });
  if (fault !== undefined) throw invalidArgument(`startHistory(): ${fault}`);
  const start = { showsText: options.args === true };
  state.starts.push(start);
  update();
  return () => {
    state.starts = state.starts.filter((other) => other !== start);
    update();
  };
}

/** A history, and whether its reader may see the text in arguments. */
export interface View {
  readonly history: History;
  readonly showsText: boolean;
}

/** The running history, as its latest start has asked for it. */
export function currentView(): View | undefined {
  return state.history && { history: state.history, showsText: state.starts.at(-1)!.showsText };
}
