import type { FastifyInstance, FastifyRequest } from 'fastify';
import { type Refusal, refusalFor } from '../http/refusal';

/** A refused request. It is answered once an error handler has sent something other than the error. */
interface Refused {
  readonly refusal: Refusal;
  isAnswered: boolean;
}

/**
 * Answers our errors, unless the application's error handler has an answer of its own other than 500. It uses hooks
 * because a scope has room for one error handler, and that is the application's.
 */
export function answerRefusals(app: FastifyInstance): void {
  const refused = new WeakMap<FastifyRequest, Refused>();

  app.addHook('onError', (request, reply, error, done) => {
    const refusal = refusalFor(error);
    if (refusal === undefined) return done();
    if (refusal.retryAfter !== undefined) reply.header('Retry-After', refusal.retryAfter);
    const found: Refused = { refusal, isAnswered: false };
    refused.set(request, found);
    // The body can't show whose answer it is, since an earlier hook may have wrapped or compressed it.
    const send = reply.send.bind(reply);
    reply.send = (payload?: unknown) => {
      found.isAnswered = payload !== error;
      return send(payload);
    };
    done();
  });

  app.addHook('onSend', (request, reply, _payload, done) => {
    const found = refused.get(request);
    if (found === undefined || (found.isAnswered && reply.statusCode !== 500)) return done();
    reply.code(found.refusal.status).type('application/json; charset=utf-8');
    reply.removeHeader('content-length').removeHeader('content-encoding');
    done(null, JSON.stringify(found.refusal.body));
  });
}
