// A GraphQL application on each driver. A guard authenticates, and nothing but root resolvers has Nest's guards.
import { EventEmitter, on } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { ApolloDriver } from '@nestjs/apollo';
import { type CanActivate, type ExecutionContext, Inject, Injectable, Module, Scope, UseGuards } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  Args,
  CONTEXT,
  Context,
  Field,
  GqlExecutionContext,
  GraphQLModule,
  Mutation,
  ObjectType,
  Parent,
  Query,
  ResolveField,
  Resolver,
  Subscription,
} from '@nestjs/graphql';
import { MercuriusDriver } from '@nestjs/mercurius';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import DataLoader from 'dataloader';
import type { GraphQLError } from 'graphql';
import { Cached, currentPrincipal, Guarded, type Principal } from 'proxyweave';
import { ProxyweaveModule, type ProxyweaveOptions } from 'proxyweave/nest';
import { RateLimited } from 'proxyweave/resilience';
import { authenticate } from './accounts';

export const news = new EventEmitter();
/** What the resolvers threw, as the driver's formatter of errors got it. */
export const thrown: unknown[] = [];
export const batches = { largest: 0 };

const callerId = () => String(currentPrincipal()?.id ?? 'nobody');

@Injectable()
class SetsUser implements CanActivate {
  async canActivate(context: ExecutionContext) {
    const { req } = GqlExecutionContext.create(context).getContext();
    req.user = await authenticate(req);
    return true;
  }
}

@Injectable()
class NeedsPrincipal implements CanActivate {
  canActivate() {
    return currentPrincipal() !== undefined;
  }
}

/** It has its user in a field, where no cache can see it. */
@Injectable({ scope: Scope.REQUEST })
export class Mailbox {
  constructor(@Inject(CONTEXT) private readonly context: { req: { user?: Principal } }) {}

  @Cached({ scope: 'class' })
  async latest() {
    await sleep(2);
    return `mail of ${this.context.req.user?.id}`;
  }
}

@Injectable()
export class Folders {
  @Guarded()
  @Cached()
  async label(name: string) {
    await sleep(2);
    return `${name} of ${callerId()}`;
  }

  @Guarded({ roles: ['admin'] })
  audit() {
    return 'audited';
  }

  @RateLimited({ limit: 1, window: '1h', per: 'principal' })
  search() {
    return 'found';
  }
}

@ObjectType()
class Folder {
  @Field() name!: string;
}

@ObjectType()
class Account {
  @Field() id!: string;
}

@Resolver(() => Account)
class RootResolver {
  constructor(private readonly folders: Folders) {}

  @Query(() => Account)
  @UseGuards(SetsUser)
  me() {
    return { id: callerId() };
  }

  @Mutation(() => Account)
  async signIn(@Context('req') request: Parameters<typeof authenticate>[0]) {
    return Object.assign(request, { user: await authenticate(request) }).user;
  }

  @Query(() => Account)
  unguarded() {
    return { id: callerId() };
  }

  @Query(() => String, { nullable: true })
  @UseGuards(SetsUser, NeedsPrincipal)
  afterSecondGuard() {
    return callerId();
  }

  @Query(() => String, { nullable: true })
  @UseGuards(SetsUser)
  @Guarded({ roles: ['admin'] })
  report() {
    return 'reported';
  }

  @Query(() => String, { nullable: true })
  @UseGuards(SetsUser)
  search() {
    return this.folders.search();
  }

  @Subscription(() => Account, {
    filter: (payload) => payload.to === callerId(),
    resolve: () => ({ id: callerId() }),
  })
  @UseGuards(SetsUser)
  @Guarded()
  async *delivered() {
    const events = on(news, 'mail');
    news.emit('subscribed');
    for await (const [payload] of events) yield payload;
  }

  // With no decorated parameter, Nest hands the bare method to the driver.
  @ResolveField(() => String, { nullable: true })
  audit() {
    return this.folders.audit();
  }

  @ResolveField(() => [Folder], { name: 'folders' })
  async list(@Args('names', { type: () => [String] }) names: string[]) {
    await sleep(1);
    return names.map((name) => ({ name }));
  }
}

@Resolver(() => Account)
class MailResolver {
  constructor(private readonly mailbox: Mailbox) {}

  @ResolveField(() => String)
  mail() {
    return this.mailbox.latest();
  }
}

@Resolver(() => Folder)
class FolderResolver {
  private readonly loaders = new WeakMap<object, DataLoader<string, string>>();
  /** Shared by all requests, so that a field goes on from a batch which another user began. */
  private readonly sizes = new DataLoader(
    async (names: readonly string[]) => {
      batches.largest = Math.max(batches.largest, names.length);
      return names.map(({ length }) => length);
    },
    { cache: false, batchScheduleFn: (dispatch) => setTimeout(dispatch, 50) },
  );

  constructor(private readonly folders: Folders) {}

  @ResolveField(() => String)
  label(@Parent() { name }: Folder, @Context('req') request: object) {
    const labels = (names: readonly string[]) => Promise.all(names.map((each) => this.folders.label(each)));
    if (!this.loaders.has(request)) this.loaders.set(request, new DataLoader(labels));
    return this.loaders.get(request)!.load(name);
  }

  @ResolveField(() => Account)
  async owner(@Parent() { name }: Folder) {
    await this.sizes.load(name);
    return { id: callerId() };
  }
}

const apollo = {
  driver: ApolloDriver,
  includeStacktraceInErrorResponses: true,
  subscriptions: { 'graphql-ws': true },
  context: (given: { req?: object; connectionParams?: object; extra?: object }) => ({
    req: given.extra ? { headers: given.connectionParams ?? {} } : (given.req ?? given),
  }),
  formatError: (formatted: object, error: GraphQLError) => (thrown.push(error.originalError), formatted),
};

const mercurius = {
  driver: MercuriusDriver,
  jit: 1,
  subscription: { onConnect: ({ payload }: { payload?: object }) => ({ req: { headers: payload ?? {} } }) },
  errorFormatter: (response: { errors: GraphQLError[] }) => {
    thrown.push(...response.errors.map(({ originalError }) => originalError));
    return { statusCode: 200, response };
  },
};

export const DRIVERS = {
  'Apollo on Express': { graphql: apollo, onFastify: false },
  'Apollo on Fastify': { graphql: apollo, onFastify: true },
  Mercurius: { graphql: mercurius, onFastify: true },
};

export async function openMail(name: keyof typeof DRIVERS, principal: ProxyweaveOptions['principal'], more = {}) {
  const { graphql, onFastify } = DRIVERS[name];
  @Module({
    imports: [
      ProxyweaveModule.forRoot({ principal }),
      GraphQLModule.forRoot({ autoSchemaFile: true, ...graphql, ...more } as never),
    ],
    providers: [RootResolver, MailResolver, FolderResolver, Mailbox, Folders],
  })
  class App {}
  const options = { logger: false, abortOnError: false, forceCloseConnections: true } as const;
  const app = await (onFastify
    ? NestFactory.create(App, new FastifyAdapter(), options)
    : NestFactory.create(App, options));
  await app.listen(0, '127.0.0.1');
  return app;
}
