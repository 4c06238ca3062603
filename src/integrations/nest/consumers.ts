// Nest has no hook between two guards, and its only one between the guards and the handler is an interceptor, which
// changes how a route answers. So we wrap the two methods by which it runs guards and interceptors. The wrappers pass
// on, untouched, each call that isn't for an HTTP request or a resolver of an application with our module.
import type { CanActivate, NestInterceptor } from '@nestjs/common';
import type { ModulesContainer } from '@nestjs/core';
import { invalidArgument } from '../../base/errors';
import { parentOf } from '../../base/values';
import { type Application, type Visit, visitOf } from './application';
import { runGuards } from './guards';
import { runHandler } from './handler';
import { instancesOf } from './providers';

type TryActivate = (guards: CanActivate[], args: unknown[], self: object, handler: object, type?: string) => unknown;
type Intercept = (
  interceptors: NestInterceptor[],
  args: unknown[],
  self: object,
  handler: object,
  next: unknown,
  type?: string,
) => unknown;

/** The private fields of Nest's `ExternalContextCreator`, which runs an application's resolvers. */
interface Consumers {
  readonly guardsConsumer?: { tryActivate?: TryActivate };
  readonly interceptorsConsumer?: { intercept?: Intercept };
}

const applications = /* @__PURE__ */ new WeakMap<object, Application>();
const wrapped = /* @__PURE__ */ new WeakSet<object>();

function visitFor(consumer: object, args: unknown[], type: string | undefined): Visit | undefined {
  if (type === 'graphql') return applications.get(consumer)?.visitIn(args[2]);
  return type === 'http' ? visitOf(args[0]) : undefined;
}

/** True for a GraphQL field below the root, of which one request may have thousands. */
function isInnerField(args: unknown[], type: string | undefined): boolean {
  return type === 'graphql' && (args[3] as { path?: { prev?: unknown } } | undefined)?.path?.prev !== undefined;
}

function wrapGuards(prototype: { tryActivate: TryActivate }): void {
  const { tryActivate } = prototype;
  prototype.tryActivate = function (guards, ...rest) {
    const [args, , , type] = rest;
    const visit = visitFor(this, args, type);
    const run = (list: CanActivate[]): unknown => tryActivate.call(this, list, ...rest);
    return visit === undefined ? run(guards) : runGuards(visit, guards, isInnerField(args, type), run);
  };
}

function wrapInterceptors(prototype: { intercept: Intercept }): void {
  const { intercept } = prototype;
  prototype.intercept = function (interceptors, ...rest) {
    const [args, self, handler, , type] = rest;
    const visit = isInnerField(args, type) ? undefined : visitFor(this, args, type);
    const run = (list: NestInterceptor[]): unknown => intercept.call(this, list, ...rest);
    if (visit === undefined) return run(interceptors);
    return runHandler(visit, { self, handler, response: type === 'http' ? args[1] : undefined }, interceptors, run);
  };
}

/** Makes the guards and handlers of an application run as the sender of their request. */
export function wrapConsumers(modules: ModulesContainer, application: Application): void {
  // By a static method, since a minifier may have changed the class's name.
  const creators = instancesOf(modules, (type) => 'fromContainer' in type) as (Consumers | undefined)[];
  const { guardsConsumer, interceptorsConsumer } = creators.find((creator) => creator?.guardsConsumer) ?? {};
  if (guardsConsumer?.tryActivate === undefined || interceptorsConsumer?.intercept === undefined) {
    throw invalidArgument("ProxyweaveModule doesn't know how this version of NestJS runs guards. Update proxyweave.");
  }
  applications.set(guardsConsumer, application).set(interceptorsConsumer, application);
  // On the prototypes, since Nest gives no access to the consumers that it makes for HTTP routes.
  const prototype = parentOf(guardsConsumer) as { tryActivate: TryActivate };
  if (wrapped.has(prototype)) return;
  wrapped.add(prototype);
  wrapGuards(prototype);
  wrapInterceptors(parentOf(interceptorsConsumer) as { intercept: Intercept });
}
