import type { ExecutionContext, NestInterceptor } from '@nestjs/common';
import type { ApplicationConfig, HttpAdapterHost } from '@nestjs/core';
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

/** The request and the response of an HTTP call. */
function messagesOf(context: ExecutionContext): Message[] {
  return context.getType() === 'http' ? context.getArgs<Wrapped[]>().slice(0, 2).map(unwrap) : [];
}

/**
 * Runs the global interceptors that Nest puts ahead of `ours`, such as the root module's, as the user whom a guard has
 * found. Call it as the providers are made: Nest adds the modules' interceptors only afterwards, so this one is first.
 */
export function setPrincipalAfterGuards(
  { principal }: PrincipalOptions<unknown>,
  config: ApplicationConfig,
  ours: NestInterceptor,
): void {
  const first: NestInterceptor = {
    intercept(context, next) {
      const request = requestOf(context);
      const all = config.getGlobalInterceptors();
      if (request === undefined || all[all.indexOf(first) + 1] === ours) return next.handle();
      return new rx.Observable<unknown>((subscriber) =>
        runAsLikelySender(
          () => principal(request),
          messagesOf(context),
          () => void next.handle().subscribe(subscriber),
        ),
      );
    },
  };
  config.addGlobalInterceptor(first);
}

/** Runs pipes and the handler as the principal. An interceptor comes after the guards, which may have authenticated. */
export function principalInterceptor({ principal }: PrincipalOptions<unknown>, host: HttpAdapterHost): NestInterceptor {
  return {
    intercept(context, next) {
      const request = requestOf(context);
      if (request === undefined) return next.handle();
      const handled = new rx.Observable<unknown>((subscriber) =>
        runAsSender(
          () => principal(request),
          messagesOf(context),
          () => void next.handle().subscribe(subscriber),
          (error) => subscriber.error(error),
        ),
      );
      if (context.getType() !== 'http') return handled;
      return handled.pipe(
        rx.catchError((error: unknown) => rx.throwError(() => toHttpException(error, context, host))),
      );
    },
  };
}
