import type { ReactiveEffectRunner } from '@vue/reactivity';
import { invalidArgument } from '../../base/errors';
import { isPromise } from '../../base/promises';
import { show } from '../../base/text';
import { captureContext, currentFrame, DETACHED, runInFrame } from '../../context/frame';
import { report } from '../../runtime/settings';
import { afterConstruction, catchUp } from './construction';
import { vue } from './vue';

/**
 * Runs `body` now, and again whenever something reactive that it read changes. It returns the function that stops it.
 *
 * @example
 * ```ts
 * const stop = effect(() => render(cart.total));
 * ```
 */
export function effect(body: () => unknown): () => void {
  if (typeof body !== 'function') throw invalidArgument(`effect() needs a function to run, not ${show(body)}.`);
  const asCreator = captureContext();
  let runner: ReactiveEffectRunner | undefined;
  let isStopped = false;

  function runBody(): void {
    const result = body();
    if (isPromise(result)) result.catch((error: unknown) => report(error, 'effect'));
  }

  function run(): void {
    catchUp();
    if (runner === undefined) return runBody();
    try {
      // Whoever made the change lends the effect neither their rights nor their error handling.
      asCreator(() => (currentFrame() === undefined ? runBody() : runInFrame(DETACHED, runBody)));
    } catch (error) {
      report(error, 'effect');
    }
  }

  afterConstruction(() => {
    if (!isStopped) runner = vue.effect(run);
  });
  return () => {
    isStopped = true;
    runner?.effect.stop();
  };
}
