import { configure, type Settings } from 'proxyweave';
import { type HistoryOptions, type Inspection, startHistory } from 'proxyweave/inspect';

/** Runs a history during each test, whether or not the project's setup file has started one. */
export function useHistory(options: HistoryOptions = { args: true }) {
  let stop: () => void;
  beforeEach(() => void (stop = startHistory(options)));
  afterEach(() => stop());
}

/** Gives settings for the rest of one test. */
export function useConfigure() {
  const undo: Settings[] = [];
  afterEach(() => undo.splice(0).forEach(configure));
  return (settings: Settings) => {
    undo.push(Object.fromEntries(Object.keys(settings).map((name) => [name, undefined])));
    configure(settings);
  };
}

/** Each call's reason, or for a hit its outcome. */
export const story = ({ calls }: Inspection) => calls.map(({ reason, outcome }) => reason ?? outcome);

export const lastDetail = ({ calls }: Inspection) => calls.at(-1)!.detail;

/** A promise, and the function that resolves it. */
export function gate() {
  let open!: () => void;
  return { opened: new Promise<void>((resolve) => (open = resolve)), open };
}
