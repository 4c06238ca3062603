import type { FastifyInstance, FastifyPluginAsync, FastifyReply, FastifyRequest, preHandlerHookHandler } from 'fastify';
import { ensure, listOf } from '../../base/values';
import { attachSender } from '../http/messages';
import { checked, malformedReporter, type PrincipalOptions } from '../http/principal';
import { Sender } from '../http/sender';
import { answerRefusals } from './refusals';

/** The options of the plugin. */
export type ProxyweaveOptions = PrincipalOptions<FastifyRequest>;

// The hooks take `done`: an async hook returns before the next step starts, and the principal would end with it.
function setPrincipal(app: FastifyInstance, { principal }: ProxyweaveOptions): void {
  const asksItself = Symbol('proxyweave');
  const onMalformed = malformedReporter();
  const senders = new WeakMap<FastifyRequest, Sender>();
  const senderOf = (request: FastifyRequest, reply: FastifyReply): Sender =>
    ensure(senders, request, () => {
      const sender = new Sender(() => principal(request), onMalformed);
      attachSender(sender, request.raw, reply.raw);
      return sender;
    });
  const beforeHandler: preHandlerHookHandler = (request, reply, done) => senderOf(request, reply).askAndRun(done);

  // The function may rely on authentication that is yet to run, so a failure counts only before the handler.
  app.addHook('onRequest', (request, reply, done) => senderOf(request, reply).askAndRun(() => done()));
  // An async function can't be asked on use, so it is asked as each phase begins, until it has found someone.
  const untilKnown: preHandlerHookHandler = (request, reply, done) => {
    const sender = senderOf(request, reply);
    if (sender.isKnown) done();
    else sender.askAndRun(() => done());
  };
  app.addHook('preValidation', untilKnown);
  // A route's own hooks run last, and are a usual place to authenticate.
  app.addHook('onRoute', (route) => {
    route.preHandler = [...listOf(route.preHandler), beforeHandler];
    route.config = { ...route.config, [asksItself]: true };
  });
  // The not-found handler, and routes that were declared before this plugin had loaded, have only this hook.
  app.addHook('preHandler', function (request, reply, done) {
    // An older Fastify doesn't show a route's config here, so its principal is asked for once more.
    const hook = asksItself in (request.routeOptions?.config ?? {}) ? untilKnown : beforeHandler;
    hook.call(this, request, reply, done);
  });
}

async function register(app: FastifyInstance, options: ProxyweaveOptions): Promise<void> {
  // Fastify hands on options of its own too, such as `logLevel`.
  setPrincipal(app, checked('proxyweave/fastify', { principal: options.principal }));
  answerRefusals(app);
}

/**
 * A plugin that runs each request as its principal, and answers our errors with their status, `Retry-After` and
 * `{ code }`. It covers the scope that registers it.
 *
 * @example
 * ```ts
 * await app.register(proxyweave, { principal: (request) => request.user });
 * ```
 */
export const proxyweave: FastifyPluginAsync<ProxyweaveOptions> = /* @__PURE__ */ Object.assign(register, {
  [Symbol.for('skip-override')]: true,
  [Symbol.for('fastify.display-name')]: 'proxyweave',
  [Symbol.for('plugin-meta')]: { name: 'proxyweave' },
});

export default proxyweave;
