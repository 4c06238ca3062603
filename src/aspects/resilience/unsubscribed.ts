import { ProxyweaveError } from '../../base/errors';

/** What a member's aspects see when its subscriber leaves, and the reason of the signal that the calls in it have. */
export function unsubscribedError(member: string): ProxyweaveError {
  const error = new ProxyweaveError('UNSUBSCRIBED', `${member} was cancelled, since its subscriber unsubscribed.`);
  return Object.assign(error, { name: 'AbortError' });
}

/** True for an `unsubscribedError`. */
export function isUnsubscribed(error: unknown): boolean {
  return error instanceof ProxyweaveError && error.code === 'UNSUBSCRIBED';
}
