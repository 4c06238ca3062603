import { isCallersAbort } from '../../runtime/abort';
import { report } from '../../runtime/settings';
import type { Backend } from '../backend';
import type { Call } from '../call';
import type { Entry } from '../entry';

/** Loads a stale entry again, for `staleWhileRevalidate`. No caller waits for it, so a failure goes to `onError`. */
export function revalidate(call: Call, entry: Entry, backend: Backend): void {
  const { plan, args } = call;
  try {
    const load = backend.makeLoad(call, backend.labelsOf(call), 'revalidate');
    const tell = (): void => {
      if (load.state === 'threw' && !isCallersAbort(load.outcome, args)) report(load.outcome, plan.name);
    };
    load.begin(entry).start();
    if (load.whenEnded === undefined) tell();
    else void load.whenEnded.then(tell);
  } catch (error) {
    report(error, plan.name);
  }
}
