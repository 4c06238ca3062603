import { recording } from '../context/recording';
import { settings } from '../runtime/settings';

/** True once the program may have principals, so that code which must run as nobody has to say so. */
export function principalsInUse(): boolean {
  return recording.needsFrames || settings.principal !== undefined;
}
