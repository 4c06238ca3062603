import type { Section } from '../harness/section';

type Load = (traceFolder: string | undefined) => Promise<Section>;

/** The sections by id, in the order that they run and print. A subject's process loads only its own. */
export const SECTIONS: ReadonlyMap<string, Load> = new Map<string, Load>([
  ['whole', async () => (await import('./whole.js')).section],
]);
