import { chainOf, isObject, parentOf } from './values';

/** Each of our error classes has an id of its own, which is the same in every copy of the package, even a minified one. */
function idOf(type: unknown): unknown {
  return isObject(type) ? Reflect.getOwnPropertyDescriptor(type, 'proxyweaveId')?.value : undefined;
}

/** The base of every error that proxyweave raises. Branch on `code`, which is stable; messages may be reworded. */
export class ProxyweaveError extends Error {
  /** @internal */
  static readonly proxyweaveId: string = 'ProxyweaveError';
  override name: string = 'ProxyweaveError';
  /** What went wrong, as a stable constant. */
  readonly code: string;
  /** The matching HTTP status, where there is one. */
  declare readonly statusCode?: number;

  constructor(code: string, message: string, details: { statusCode?: number; cause?: unknown } = {}) {
    super(message, 'cause' in details ? { cause: details.cause } : undefined);
    this.code = code;
    if (details.statusCode !== undefined) this.statusCode = details.statusCode;
  }

  /** Makes `instanceof` hold for an error that another copy of the package has made. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    if (!isObject(value)) return false;
    const id = idOf(this);
    const isOurs = (prototype: object): boolean =>
      prototype === this.prototype || (id !== undefined && idOf(prototype.constructor) === id);
    return chainOf(parentOf(value)).some(isOurs);
  }
}

/** A decorator was given bad options, or put where it can't work. */
export class DeclarationError extends ProxyweaveError {
  /** @internal */
  static override readonly proxyweaveId: string = 'DeclarationError';
  override name: string = 'DeclarationError';
  declare readonly code: 'INVALID_DECLARATION';

  constructor(message: string) {
    super('INVALID_DECLARATION', message);
  }
}

/** A call's arguments can't be turned into a key. */
export class CacheKeyError extends ProxyweaveError {
  /** @internal */
  static override readonly proxyweaveId: string = 'CacheKeyError';
  override name: string = 'CacheKeyError';
  declare readonly code: 'INVALID_CACHE_KEY';

  constructor(message: string) {
    super('INVALID_CACHE_KEY', message);
  }
}

/** A guard refused a call: 401 when there is no principal, 403 otherwise. */
export class AccessDeniedError extends ProxyweaveError {
  /** @internal */
  static override readonly proxyweaveId: string = 'AccessDeniedError';
  override name: string = 'AccessDeniedError';
  declare readonly code: 'UNAUTHENTICATED' | 'FORBIDDEN';
  declare readonly statusCode: 401 | 403;

  constructor(code: 'UNAUTHENTICATED' | 'FORBIDDEN', message: string, details: { cause?: unknown } = {}) {
    super(code, message, { ...details, statusCode: code === 'UNAUTHENTICATED' ? 401 : 403 });
  }
}

/** The error for a bad argument to one of our functions. */
export function invalidArgument(message: string): ProxyweaveError {
  return new ProxyweaveError('INVALID_ARGUMENT', message);
}
