import type { ErrorRequestHandler, Request, RequestHandler, Response } from 'express';
import { invalidArgument } from '../../base/errors';
import { attachSender } from '../http/messages';
import { type FoundPrincipal, malformedReporter, requireFunction } from '../http/principal';
import { refusalFor } from '../http/refusal';
import { Sender } from '../http/sender';

/**
 * Middleware that runs the rest of a request as whoever `find` says sent it. An async `find` goes after the middleware
 * that authenticates; a sync one is asked again on each use until it finds someone. What it throws at first goes to the
 * error handlers.
 *
 * @example
 * ```ts
 * app.use(principalFrom((request) => sessions.userOf(request.get('authorization'))));
 * ```
 */
export function principalFrom(find: (request: Request, response: Response) => FoundPrincipal): RequestHandler {
  requireFunction(find, 'app.use(principalFrom((request) => request.user))');
  const onMalformed = malformedReporter();
  return (request, response, next) => {
    const sender = new Sender(() => find(request, response), onMalformed);
    attachSender(sender, request, response);
    sender.askAndRun(next);
  };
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
