import { type ArgumentsHost, Catch, type ExceptionFilter, HttpException, type Type } from '@nestjs/common';
import { type ApplicationConfig, BaseExceptionFilter, type HttpAdapterHost } from '@nestjs/core';
import { ProxyweaveError } from '../../base/errors';
import { parentOf } from '../../base/values';
import { refusalFor } from '../http/refusal';

/** Node's response, which Express's is, or Fastify's reply. */
interface Response {
  readonly headersSent?: boolean;
  readonly sent?: boolean;
  setHeader?(name: string, value: string): void;
}

/**
 * Turns a refusal into Nest's own error, which an application's catch-all filter knows how to answer, and sets
 * `Retry-After`. Any other error is returned as it is.
 */
export function toHttpException(error: unknown, to: unknown, { httpAdapter }: HttpAdapterHost): unknown {
  const refusal = refusalFor(error);
  if (refusal === undefined) return error;
  const response = to as Response;
  if (refusal.retryAfter !== undefined && !(response.headersSent ?? response.sent)) {
    // Middleware has Node's own response, on which the Fastify adapter can't set a header.
    if (response.setHeader !== undefined) response.setHeader('Retry-After', refusal.retryAfter);
    else httpAdapter.setHeader(response, 'Retry-After', refusal.retryAfter);
  }
  return new HttpException(refusal.body, refusal.status, { cause: error });
}

/**
 * GraphQL sends an error's message and `extensions` to the client. So a refusal becomes an error of the same class that
 * has only its code there, and the original as its `cause`. Any other error is returned as it is.
 */
export function toGraphQLRefusal(error: unknown): unknown {
  const code = refusalFor(error)?.body.code;
  if (code === undefined || (error as Error).message === code) return error;
  const copy = Object.setPrototypeOf(new Error(code, { cause: error }), parentOf(error as Error)) as Error;
  return Object.assign(copy, error, { extensions: { code } });
}

function catches(filter: ExceptionFilter, error: unknown): boolean {
  const types = (Reflect.getMetadata('__filterCatchExceptions__', filter.constructor) ?? []) as Type[];
  return typeof filter.catch === 'function' && (types.length === 0 || types.some((type) => error instanceof type));
}

/** A filter for what is refused before an HTTP request's handler: in middleware, a guard or a provider's constructor. */
export function refusalFilter(adapterHost: HttpAdapterHost, config: ApplicationConfig): ExceptionFilter {
  class RefusalFilter implements ExceptionFilter {
    catch(error: ProxyweaveError, host: ArgumentsHost): unknown {
      const isHttp = host.getType() === 'http';
      const answer = isHttp ? toHttpException(error, host.switchToHttp().getResponse(), adapterHost) : error;
      if (answer === error) {
        // Nest gives an error to one filter, the last that was registered for it. This one would have had it.
        const other = config.getGlobalFilters().findLast((filter) => filter !== this && catches(filter, error));
        if (other !== undefined) return other.catch(error, host);
      }
      // With no answer from a filter, the other transports handle the error as they would without it.
      return isHttp ? new BaseExceptionFilter(adapterHost.httpAdapter).catch(answer, host) : undefined;
    }
  }
  Catch(ProxyweaveError)(RefusalFilter);
  return new RefusalFilter();
}
