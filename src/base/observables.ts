import { ProxyweaveError } from './errors';
import { isObject } from './values';

/** True for an Observable of RxJS, of any copy or version, or of a library that interoperates with it. */
export function isObservable(value: unknown): value is { subscribe(observer: object): { unsubscribe(): void } } {
  if (!isObject(value) || !('subscribe' in value)) return false;
  const { observable } = Symbol as { observable?: symbol };
  return '@@observable' in value || (observable !== undefined && observable in value);
}

/** True for an Observable that may do its work only when it is subscribed to: any but a Subject. */
export function mayBeCold(value: unknown): boolean {
  return isObservable(value) && !('next' in value);
}

/** What a member's aspects see when its subscriber leaves, and the reason of the signal that the calls in it have. */
export function unsubscribedError(member: string): ProxyweaveError {
  const error = new ProxyweaveError('UNSUBSCRIBED', `${member} was cancelled, since its subscriber unsubscribed.`);
  return Object.assign(error, { name: 'AbortError' });
}

/** True for an `unsubscribedError`. */
export function isUnsubscribed(error: unknown): boolean {
  return error instanceof ProxyweaveError && error.code === 'UNSUBSCRIBED';
}
