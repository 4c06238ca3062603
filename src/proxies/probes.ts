import { PROBES } from '../runtime/stand-in';

/** True for a key that is read to learn what an object is. It is wide, for stand-ins that take any name for a method. */
export function isProbe(key: string): boolean {
  return PROBES.has(key) || key === 'toJSON' || key.startsWith('__') || key.startsWith('@@');
}
