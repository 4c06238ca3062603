import { createRequire } from 'node:module';
import type * as Services from './services';

export const CLASSES = 40;

/**
 * Picks a class from each of 40 loads of services.ts. Classes made by one function would share their code and what V8
 * has learned about it, which an application's classes don't, and which would slow the hand-written methods most.
 */
export function classesOf<Class>(pick: (services: typeof Services) => Class): Class[] {
  const load = createRequire(__filename);
  const path = load.resolve('./services');
  return Array.from({ length: CLASSES }, () => {
    delete load.cache[path];
    return pick(load(path) as typeof Services);
  });
}
