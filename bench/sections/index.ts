import type { Section } from '../harness/section';

type Load = (traceFolder: string | undefined) => Promise<Section>;

/** The sections by id, in the order that they run and print. A subject's process loads only its own. */
export const SECTIONS: ReadonlyMap<string, Load> = new Map<string, Load>([
  ['whole', async () => (await import('./whole.js')).section],
  ['nest', async () => (await import('./nest.js')).section],
  ['follow', async () => (await import('./follow.js')).section],
  ['growth', async () => (await import('./growth.js')).section],
  ['hits', async () => (await import('./hits.js')).section],
  ['calls', async () => (await import('./calls.js')).section],
  ['traces', async (folder) => (await import('./traces.js')).sectionFor(folder)],
  ['memory', async () => (await import('./memory.js')).section],
  ['history', async () => (await import('./history.js')).section],
  ['stand-ins', async () => (await import('./stand-ins.js')).section],
  ['resilience', async () => (await import('./resilience.js')).section],
  ['redis', async () => (await import('./redis.js')).section],
  ['redis-load', async () => (await import('./redis-load.js')).section],
  ['database', async () => (await import('./database.js')).section],
  ['batch', async () => (await import('./batch.js')).section],
]);
