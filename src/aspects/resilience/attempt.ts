import type { Hint, Invoke } from '../../weaver/aspect';

/** Calls the next link, and gives a promise whether it returns one, returns a value or throws. */
export function attempt(next: Invoke, self: object, args: unknown[], hint: Hint | undefined): Promise<unknown> {
  try {
    return Promise.resolve(next(self, args, hint));
  } catch (error) {
    return Promise.reject(error);
  }
}
