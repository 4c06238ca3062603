import type { ErrorRequestHandler, Request, RequestHandler, Response } from 'express';
import { invalidArgument } from '../../base/errors';
import { show } from '../../base/text';
import { type FoundPrincipal, runAsSender } from '../http/principal';
import { refusalFor } from '../http/refusal';

/**
 * Middleware that runs the rest of a request as whoever `find` says sent it. Add it after the middleware that
 * authenticates. What `find` throws goes to the error handlers.
 *
 * @example
 * ```ts
 * app.use(principalFrom((request) => sessions.userOf(request.get('authorization'))));
 * ```
 */
export function principalFrom(find: (request: Request, response: Response) => FoundPrincipal): RequestHandler {
  if (typeof find !== 'function') {
    throw invalidArgument(
      `principalFrom() needs a function, not ${show(find)}. Write app.use(principalFrom((request) => request.user)).`,
    );
  }
  return (request, response, next) => runAsSender(() => find(request, response), [request, response], next, next);
}

/** An error handler that answers our errors with their status, `Retry-After` and `{ code }`. Add it after the routes. */
export function refusals(): ErrorRequestHandler;
export function refusals(...args: unknown[]): ErrorRequestHandler {
  // Taken for middleware, it would leave each request that reaches it unanswered.
  if (args.length > 0) throw invalidArgument('refusals() takes no arguments. Write app.use(refusals()).');
  return (error: unknown, _request, response, next) => {
    const refusal = refusalFor(error);
    if (refusal === undefined || response.headersSent) return next(error);
    if (refusal.retryAfter !== undefined) response.set('Retry-After', refusal.retryAfter);
    // The route may have chosen another type before it was refused.
    response.status(refusal.status).type('json').json(refusal.body);
  };
}
