import type { ArgumentsHost, ExceptionFilter } from '@nestjs/common';
import type { HttpAdapterHost } from '@nestjs/core';
import { ProxyweaveError } from '../../base/errors';
import { refusalFor } from '../http/refusal';
import { common, core } from './peers';

/** Node's response, which Express's is, or Fastify's reply. */
interface Response {
  readonly headersSent?: boolean;
  readonly sent?: boolean;
  setHeader?(name: string, value: string): void;
}

/**
 * Turns an error of ours into Nest's, which an application's catch-all filter knows how to answer, and sets
 * `Retry-After`. Any other error is returned as it is.
 */
export function toHttpException(error: unknown, host: ArgumentsHost, { httpAdapter }: HttpAdapterHost): unknown {
  const refusal = refusalFor(error);
  if (refusal === undefined) return error;
  const response = host.switchToHttp().getResponse<Response>();
  if (refusal.retryAfter !== undefined && !(response.headersSent ?? response.sent)) {
    // Middleware has Node's own response, on which the Fastify adapter can't set a header.
    if (response.setHeader !== undefined) response.setHeader('Retry-After', refusal.retryAfter);
    else httpAdapter.setHeader(response, 'Retry-After', refusal.retryAfter);
  }
  return new common.HttpException(refusal.body, refusal.status, { cause: error });
}

/** A filter for what is refused where no interceptor sees it: in middleware, a guard or a provider's constructor. */
export function refusalFilter(adapterHost: HttpAdapterHost): ExceptionFilter {
  class RefusalFilter implements ExceptionFilter {
    catch(error: ProxyweaveError, host: ArgumentsHost): void {
      // With no answer from a filter, the other transports handle the error as they would without it.
      if (host.getType() !== 'http') return;
      new core.BaseExceptionFilter(adapterHost.httpAdapter).catch(toHttpException(error, host, adapterHost), host);
    }
  }
  common.Catch(ProxyweaveError)(RefusalFilter);
  return new RefusalFilter();
}
