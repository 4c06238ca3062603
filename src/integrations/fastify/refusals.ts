import type { FastifyInstance, FastifyRequest } from 'fastify';
import { type Refusal, refusalFor } from '../http/refusal';

const DEFAULT_FIELDS = ['statusCode', 'code', 'error', 'message'];

/** True for the body that Fastify itself makes of an error, whole or cut down by a response schema. */
function isDefaultBody(payload: unknown, error: Error): boolean {
  if (typeof payload !== 'string') return false;
  try {
    const body = JSON.parse(payload) as { message?: unknown };
    return body.message === error.message && Object.keys(body).every((name) => DEFAULT_FIELDS.includes(name));
  } catch {
    return false;
  }
}

/**
 * Answers our errors, unless the application's error handler has an answer of its own other than 500. It uses hooks
 * because a scope has room for one error handler, and that is the application's.
 */
export function answerRefusals(app: FastifyInstance): void {
  const refused = new WeakMap<FastifyRequest, { error: Error; refusal: Refusal }>();

  app.addHook('onError', (request, reply, error, done) => {
    const refusal = refusalFor(error);
    if (refusal !== undefined) refused.set(request, { error, refusal });
    if (refusal?.retryAfter !== undefined) reply.header('Retry-After', refusal.retryAfter);
    done();
  });

  app.addHook('onSend', (request, reply, payload, done) => {
    const found = refused.get(request);
    if (found === undefined || (reply.statusCode !== 500 && !isDefaultBody(payload, found.error))) return done();
    reply.code(found.refusal.status).type('application/json; charset=utf-8').removeHeader('content-length');
    done(null, JSON.stringify(found.refusal.body));
  });
}
