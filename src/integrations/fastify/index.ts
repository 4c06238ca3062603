import type { FastifyInstance, FastifyPluginAsync, FastifyRequest, preHandlerHookHandler } from 'fastify';
import { listOf } from '../../base/values';
import { checked, type PrincipalOptions, runAsLikelySender, runAsSender } from '../http/principal';
import { answerRefusals } from './refusals';

/** The options of the plugin. */
export type ProxyweaveOptions = PrincipalOptions<FastifyRequest>;

// The hooks take `done`: an async hook returns before the next step starts, and the principal would end with it.
function setPrincipal(app: FastifyInstance, { principal }: ProxyweaveOptions): void {
  const asksItself = Symbol('proxyweave');
  const beforeHandler: preHandlerHookHandler = (request, reply, done) =>
    runAsSender(() => principal(request), [request.raw, reply.raw], done, done);

  app.addHook('onRequest', (request, reply, done) =>
    runAsLikelySender(() => principal(request), [request.raw, reply.raw], done),
  );
  // A route's own hooks run last, and are a usual place to authenticate.
  app.addHook('onRoute', (route) => {
    route.preHandler = [...listOf(route.preHandler), beforeHandler];
    route.config = { ...route.config, [asksItself]: true };
  });
  // For the routes that were declared before this plugin had loaded.
  app.addHook('preHandler', function (request, reply, done) {
    // An older Fastify doesn't show a route's config here, so its principal is asked for once more.
    if (asksItself in (request.routeOptions?.config ?? {})) done();
    else beforeHandler.call(this, request, reply, done);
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
