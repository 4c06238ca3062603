import { ProxyweaveError } from '../../base/errors';

/** A pool had nothing to lend (503), or a resource was used after it had been given back. */
export class PoolError extends ProxyweaveError {
  /** @internal */
  static override readonly proxyweaveId: string = 'PoolError';
  override name: string = 'PoolError';
  declare readonly code: 'POOL_TIMEOUT' | 'POOL_FULL' | 'POOL_CLOSED' | 'RESOURCE_RELEASED';

  constructor(code: PoolError['code'], message: string) {
    super(code, message, code === 'RESOURCE_RELEASED' ? {} : { statusCode: 503 });
  }
}
