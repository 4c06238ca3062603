import type { ExecutionContext, NestInterceptor } from '@nestjs/common';
import type { HttpAdapterHost } from '@nestjs/core';
import { type Message, type PrincipalOptions, runAsLikelySender, runAsSender } from '../http/principal';
import { rx } from './peers';
import { toHttpException } from './refusals';

/** A request or a response of either adapter. Fastify's wrap Node's, and Express's are Node's. */
type Wrapped = Message | { raw: Message };
type Middleware = (request: Wrapped, response: Wrapped, next: () => void) => void;

const unwrap = (wrapped: Wrapped): Message => ('emit' in wrapped ? wrapped : wrapped.raw);

/** Runs Nest's guards, and the constructors of request-scoped providers, as the principal if it is known that early. */
export function setPrincipalOnArrival({ principal }: PrincipalOptions<unknown>, host: HttpAdapterHost): void {
  const middleware: Middleware = (request, response, next) =>
    runAsLikelySender(() => principal(request), [unwrap(request), unwrap(response)], next);
  const { httpAdapter } = host;
  // Not Nest's middleware, which a global prefix narrows, and which under Fastify gets another request than guards do.
  if (httpAdapter.getType() !== 'fastify') httpAdapter.use(middleware);
  else httpAdapter.getInstance<{ addHook(name: string, hook: Middleware): void }>().addHook('onRequest', middleware);
}

/** The HTTP request behind a call, if there is one. A GraphQL resolver has it in its context. */
function requestOf(context: ExecutionContext): unknown {
  const type = context.getType<string>();
  if (type === 'http') return context.switchToHttp().getRequest();
  return type === 'graphql' ? context.getArgByIndex<{ req?: unknown } | undefined>(2)?.req : undefined;
}

/** Runs pipes and the handler as the principal. An interceptor comes after the guards, which may have authenticated. */
export function principalInterceptor({ principal }: PrincipalOptions<unknown>, host: HttpAdapterHost): NestInterceptor {
  return {
    intercept(context, next) {
      const request = requestOf(context);
      if (request === undefined) return next.handle();
      const isHttp = context.getType() === 'http';
      const messages = isHttp ? context.getArgs<Wrapped[]>().slice(0, 2).map(unwrap) : [];
      const handled = new rx.Observable<unknown>((subscriber) =>
        runAsSender(
          () => principal(request),
          messages,
          () => void next.handle().subscribe(subscriber),
          (error) => subscriber.error(error),
        ),
      );
      if (!isHttp) return handled;
      return handled.pipe(
        rx.catchError((error: unknown) => rx.throwError(() => toHttpException(error, context, host))),
      );
    },
  };
}
