const TURNS = 100;

/**
 * Calls back, in the caller's context, once the promise jobs of this tick have run. Fake timers hold `process.nextTick`
 * back and browsers lack it, so there it lets the promise queue turn over a hundred times instead.
 */
export function atEndOfTick(callback: () => void): void {
  let turns = 0;
  const turn = (): void => {
    const nextTick = (globalThis.process as Partial<NodeJS.Process> | undefined)?.nextTick;
    if (nextTick !== undefined && !('clock' in nextTick)) nextTick(callback);
    else if (++turns === TURNS) callback();
    else void Promise.resolve().then(turn);
  };
  void Promise.resolve().then(turn);
}
