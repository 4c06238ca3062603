import { startTimer } from '../../base/timers';
import { report } from '../../runtime/settings';
import { Call } from '../call';
import type { Entry } from '../entry';
import { resumer } from '../join';
import type { Load } from '../load';
import { locate, NOWHERE } from '../locate';

const SHORTEST_WAIT = 10;

/** What a call whose patience has ended needs of the reader. */
export interface StaleReader {
  mayServe(call: Call, entry: Entry): boolean;
  serve(call: Call, entry: Entry): unknown;
  readAgain(call: Call): unknown;
}

/** What a call can have in place of the outcome of `load`, if anything. */
function findStale(call: Call, load: Load, reader: StaleReader): { value: unknown } | undefined {
  const { plan, table, self, args, hint, key, path, frame } = call;
  table.catchUp();
  const entry = locate(call);
  if (entry === NOWHERE) return undefined;
  if (entry !== undefined && entry.overdue < plan.ifError)
    return reader.mayServe(call, entry) ? { value: reader.serve(call, entry) } : undefined;
  if (load.sharedWith !== 'owner' || load.identity === plan.identityIn(frame)) return undefined;
  // The load has turned out to be another principal's. A new call asks for the caller's own value, which a store may have.
  const own = new Call(plan, table, self, args, hint, key, path, frame);
  own.wantsOwn = true;
  own.patience!.isOverdue = true;
  return { value: reader.readAgain(own) };
}

/** The answer that `load` will give, or once `staleIfSlow` has passed, the stale value. The load goes on. */
export function orStale(call: Call, load: Load, answer: Promise<unknown>, reader: StaleReader): Promise<unknown> {
  const { plan } = call;
  const patience = call.patience!;
  const isTimed = patience.load !== undefined;
  patience.load = load;
  // A call has one deadline, however many loads it waits for.
  if (isTimed) return answer;
  const awaited = (): Load => patience.load as Load;
  return new Promise((resolve, reject) => {
    const offerStale = resumer(call, () => {
      const load = awaited();
      if (load.state !== 'running') return;
      const stale = findStale(call, load, reader);
      if (stale === undefined) {
        const mayTurnPersonal = load.sharedWith === 'everyone' && load.identity !== plan.identityIn(call.frame);
        if (mayTurnPersonal && load.fetcher?.firstRead)
          stop = startTimer(Math.max(plan.ifSlow!, SHORTEST_WAIT), onTime);
        return;
      }
      patience.isAnswered = true;
      patience.takeBack?.();
      resolve(stale.value);
    });
    const onTime = (): void => void Promise.allSettled([awaited().fetcher?.firstRead]).then(offerStale).catch(reject);
    let stop = startTimer(patience.isOverdue ? 0 : plan.ifSlow!, onTime);
    answer
      .finally(() => stop())
      .then(resolve, (error: unknown) => (patience.isAnswered ? report(error, plan.name) : reject(error)));
  });
}
