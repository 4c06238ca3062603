import { principalIn } from './caller';
import { currentFrame, type Frame } from './frame';
import { identityOf } from './identity';

/** The identity of a frame's caller, not counted as a look; `undefined` if the principal is malformed or can't be read. */
export function identityIn(frame: Frame | undefined, rule = identityOf): string | undefined {
  try {
    return rule(principalIn(frame));
  } catch {
    return undefined;
  }
}

/** The same for the present caller. */
export function peekIdentity(): string | undefined {
  return identityIn(currentFrame());
}
