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
