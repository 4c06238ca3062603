import type { NestInterceptor } from '@nestjs/common';
import type { ApplicationConfig, HttpAdapterHost } from '@nestjs/core';
import { ensure, isObject } from '../../base/values';
import { attachSender, type Message } from '../http/messages';
import { malformedReporter, type PrincipalOptions } from '../http/principal';
import { Sender } from '../http/sender';

/**
 * Shows our module's place among the global interceptors, and is never added to them. Any interceptor changes how a
 * route answers: Nest then sends an event stream's status before its handler has run.
 */
export const INTERCEPTOR_MARK: NestInterceptor = { intercept: (_context, next) => next.handle() };

/** A request or a response of either adapter. Fastify's wrap Node's, and Express's are Node's. */
type Wrapped = Message | { raw: Message };
type Middleware = (request: Wrapped, response: Wrapped, next: () => void) => void;

const unwrap = (wrapped: Wrapped): Message => ('emit' in wrapped ? wrapped : wrapped.raw);

/** A request to an application that has imported our module. */
export interface Visit {
  readonly application: Application;
  readonly request: object;
  readonly sender: Sender;
  /** False for what a GraphQL context has as its `req` on a WebSocket. */
  readonly cameByHttp: boolean;
  /** The last `request.user` that made us ask, and that ask. */
  newUser?: { readonly user: unknown; readonly asked: true | Promise<true> };
}

/**
 * Asks again if the sender isn't known although the request has a `user`, as after middleware or a resolver that signs
 * someone in. It gives a promise only if there is an answer to wait for.
 */
export function askAboutNewUser(visit: Visit): true | Promise<true> {
  const { user } = visit.request as { user?: unknown };
  if (visit.sender.isKnown || !user) return true;
  if (visit.newUser?.user !== user) visit.newUser = { user, asked: visit.sender.ask(() => true as const) };
  return visit.newUser!.asked;
}

const visits = /* @__PURE__ */ new WeakMap<object, Visit>();

/** What is known of a request; `undefined` for one to an application without our module. */
export function visitOf(request: unknown): Visit | undefined {
  return visits.get(request as object);
}

/** One application that has imported our module. A process may have several, and others without it. */
export class Application {
  /** The route handlers whose decorators have been looked at. */
  readonly checkedHandlers = new WeakSet<object>();
  /** How many global interceptors, such as the root module's, were registered ahead of our module. */
  interceptorsAhead = 0;
  private readonly onMalformed = malformedReporter();

  constructor(
    private readonly options: PrincipalOptions<unknown>,
    readonly host: HttpAdapterHost,
    config: ApplicationConfig,
  ) {
    // Nest adds the modules' interceptors once it has made every provider, this one included.
    const add = config.addGlobalInterceptor.bind(config);
    config.addGlobalInterceptor = (interceptor) => {
      if (interceptor === INTERCEPTOR_MARK) this.interceptorsAhead = config.getGlobalInterceptors().length;
      else add(interceptor);
    };
  }

  /** Runs all of each HTTP request as its sender. A failure to find one counts only before the handler. */
  meetRequests(): void {
    const middleware: Middleware = (request, response, next) => {
      const visit = this.begin(request, true);
      visits.set(request, visit);
      const { sender } = visit;
      attachSender(sender, unwrap(request), unwrap(response));
      void sender.ask(() => sender.run(next));
    };
    const { httpAdapter } = this.host;
    // Not Nest's middleware, which a global prefix narrows, and which under Fastify gets another request than guards do.
    if (httpAdapter.getType() !== 'fastify') httpAdapter.use(middleware);
    else httpAdapter.getInstance<{ addHook(name: string, hook: Middleware): void }>().addHook('onRequest', middleware);
  }

  /** The request behind a resolver, which is the `req` of its context. */
  visitIn(context: unknown): Visit | undefined {
    const request = (context as { req?: unknown } | undefined)?.req;
    return isObject(request) ? ensure(visits, request, () => this.begin(request, false)) : undefined;
  }

  private begin(request: object, cameByHttp: boolean): Visit {
    const { principal } = this.options;
    return { application: this, request, cameByHttp, sender: new Sender(() => principal(request), this.onMalformed) };
  }
}
