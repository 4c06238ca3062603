import type { ExecutionContext, NestInterceptor } from '@nestjs/common';
import { type FoundPrincipal, malformedReporter, requireFunction } from '../http/principal';
import { Sender } from '../http/sender';
import { askAndObserve } from './handler';

/**
 * An interceptor that runs the messages of a gateway or a microservice as whoever `find` says sent them. It is asked
 * for each message, after the guards. What it throws goes to the exception filters.
 *
 * @example
 * ```ts
 * @UseInterceptors(principalFrom((context) => context.switchToWs().getClient().user))
 * @WebSocketGateway()
 * class Chat {}
 * ```
 */
export function principalFrom(find: (context: ExecutionContext) => FoundPrincipal): NestInterceptor {
  requireFunction(find, '@UseInterceptors(principalFrom((context) => context.switchToWs().getClient().user))');
  const onMalformed = malformedReporter();
  return {
    intercept: (context, next) => askAndObserve(new Sender(() => find(context), onMalformed), () => next.handle()),
  };
}
