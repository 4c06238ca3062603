// Applications that use no decorator of ours. Each is started with our module and without it, and the answers compared.
import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { ApolloDriver } from '@nestjs/apollo';
import {
  type ArgumentsHost,
  Body,
  Catch,
  Controller,
  type DynamicModule,
  Get,
  Header,
  HttpCode,
  HttpException,
  type MiddlewareConsumer,
  Module,
  type NestInterceptor,
  NotFoundException,
  Param,
  ParseIntPipe,
  Post,
  Redirect,
  Res,
  Sse,
  StreamableFile,
  UseFilters,
  UseGuards,
} from '@nestjs/common';
import { APP_FILTER, APP_INTERCEPTOR, NestFactory } from '@nestjs/core';
import { GraphQLModule, Query, ResolveField, Resolver, Subscription } from '@nestjs/graphql';
import { MercuriusDriver } from '@nestjs/mercurius';
import { MessagePattern, RpcException, Transport } from '@nestjs/microservices';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { WsAdapter } from '@nestjs/platform-ws';
import { SubscribeMessage, WebSocketGateway, WsException } from '@nestjs/websockets';
import { GraphQLError } from 'graphql';
import { concat, EMPTY, of, tap, throwError } from 'rxjs';

const requestIds = new AsyncLocalStorage<string>();
const admits = { canActivate: () => true };
const refuses = { canActivate: async () => false };
/** As nestjs-cls's guard does. It works only if Nest calls the guard before the request's first await. */
const entersContext = { canActivate: () => (requestIds.enterWith('kept'), true) };
const failing = () => throwError(() => new Error('Midway.'));

@Controller()
class Routes {
  @Get('json') @Header('x-route', 'kept') json() {
    return { fine: true };
  }
  @Get('nothing') nothing() {}
  @Get('number/:id') number(@Param('id', ParseIntPipe) id: number) {
    return id;
  }
  @Post('echo') @HttpCode(202) echo(@Body() body: object) {
    return body;
  }
  @Get('observable') observable() {
    return of(1, 2);
  }
  @Get('empty') empty() {
    return EMPTY;
  }
  @Get('thenable') thenable() {
    return { then: (resolve: (value: string) => void) => resolve('awaited') };
  }
  @Get('file') file() {
    return new StreamableFile(Buffer.from('bytes'));
  }
  @Get('moved') @Redirect('/json', 301) moved() {}
  @Get('own') own(@Res() response: { send(body: string): void }) {
    response.send('own');
  }
  @Get('missing') missing() {
    throw new NotFoundException();
  }
  @Get('broken') broken() {
    throw Object.assign(new Error('Not ours.'), { code: 'FORBIDDEN', statusCode: 403 });
  }
  @Get('refused') @UseGuards(admits, refuses) refused() {}
  @Get('context') @UseGuards(admits, entersContext, admits) context() {
    return { id: requestIds.getStore() };
  }
  @Sse('events') events() {
    return of({ data: 'one' }, { data: { two: 2 } });
  }
  @Sse('events/midway') midway() {
    return concat(of({ data: 'one' }), failing());
  }
  @Sse('events/missing') missingAtOnce() {
    throw new NotFoundException();
  }
  @Sse('events/missing-late') async missingLate() {
    await sleep(30);
    throw new NotFoundException();
  }
}

const typeDefs = `
  type Book { title: String, broken: String, plain: String }
  type Query { book: Book, missing: String, refused: String, observable: Int }
  type Subscription { books: Book, even: Int, refusedFeed: Int }`;

@Resolver('Book')
class Books {
  @Query() book() {
    return { plain: 'plain' };
  }
  @Query() missing() {
    throw new NotFoundException();
  }
  @Query() @UseGuards(refuses) refused() {}
  @Query() observable() {
    return of(1, 2);
  }
  @ResolveField() async title() {
    return 'Emma';
  }
  @ResolveField() broken() {
    throw new GraphQLError('Torn.', { extensions: { code: 'TORN' } });
  }
  @Subscription() async *books() {
    yield* [{ books: {} }, { books: { plain: 'plain' } }];
  }
  @Subscription('even', { filter: (value) => value % 2 === 0, resolve: (value) => value }) async *even() {
    yield* [1, 2, 3, 4];
  }
  @Subscription() @UseGuards(refuses) async *refusedFeed() {}
}

/** Answers every error in a way of its own, on each transport. */
@Catch()
export class CatchAll {
  catch(error: Error & { code?: string }, host: ArgumentsHost) {
    const caught = { caught: error.code ?? error.message };
    const type = host.getType<string>();
    if (type === 'rpc') return throwError(() => caught);
    if (type === 'graphql') return new GraphQLError('Caught.', { extensions: caught });
    if (type === 'ws') return void host.switchToWs().getClient().send(JSON.stringify(caught));
    const response = host.switchToHttp().getResponse();
    const status = error instanceof HttpException ? error.getStatus() : 500;
    if (response.status !== undefined) return void response.status(status).send(caught);
    response.writeHead(status).end(JSON.stringify(caught));
  }
}

// The `ws` adapter sends no error by itself.
@UseFilters(CatchAll)
@WebSocketGateway()
class Gateway {
  @SubscribeMessage('value') value() {
    return { event: 'value', data: 1 };
  }
  @SubscribeMessage('stream') stream() {
    return of(1, 2);
  }
  @SubscribeMessage('known') known() {
    throw new WsException('Known.');
  }
  @SubscribeMessage('unknown') async unknown() {
    throw new Error('Unknown.');
  }
  @SubscribeMessage('refused') @UseGuards(refuses) refused() {}
}

@Controller()
class Patterns {
  @MessagePattern('value') value() {
    return { fine: true };
  }
  @MessagePattern('nothing') nothing() {}
  @MessagePattern('stream') stream() {
    return of(1, 2);
  }
  @MessagePattern('midway') midway() {
    return concat(of(1), failing());
  }
  @MessagePattern('known') known() {
    throw new RpcException('Known.');
  }
  @MessagePattern('unknown') async unknown() {
    throw new Error('Unknown.');
  }
  @MessagePattern('refused') @UseGuards(refuses) refused() {}
}

const passesOn: NestInterceptor = { intercept: (_context, next) => next.handle().pipe(tap(() => {})) };
const ENHANCERS = [
  { provide: APP_FILTER, useClass: CatchAll },
  { provide: APP_INTERCEPTOR, useValue: passesOn },
];
const options = { logger: false, abortOnError: false, forceCloseConnections: true } as const;

export interface SetUp {
  imports: DynamicModule[];
  onFastify: boolean;
  /** Whether the root module has a catch-all filter and an interceptor. */
  hasEnhancers: boolean;
}

async function create({ imports, onFastify, hasEnhancers }: SetUp, more: Omit<DynamicModule, 'module'>) {
  @Module({
    imports: [...imports, ...(more.imports ?? [])],
    controllers: more.controllers ?? [],
    providers: [...(more.providers ?? []), ...(hasEnhancers ? ENHANCERS : [])],
  })
  class App {
    configure(consumer: MiddlewareConsumer) {
      consumer.apply(() => Promise.reject(new NotFoundException('In middleware.'))).forRoutes('middleware');
    }
  }
  return onFastify ? NestFactory.create(App, new FastifyAdapter(), options) : NestFactory.create(App, options);
}

/** HTTP, event streams and GraphQL on one port; a gateway, which takes every upgrade, on another; and a microservice. */
export async function openUndecorated(setUp: SetUp, tcpPort: number) {
  const graphql = setUp.onFastify
    ? { driver: MercuriusDriver, subscription: true }
    : { driver: ApolloDriver, subscriptions: { 'graphql-ws': true }, includeStacktraceInErrorResponses: false };
  const imports = [GraphQLModule.forRoot({ typeDefs, ...graphql } as never)];
  const web = await create(setUp, { imports, controllers: [Routes], providers: [Books] });
  const sockets = await create(setUp, { controllers: [Patterns], providers: [Gateway] });
  sockets.useWebSocketAdapter(new WsAdapter(sockets));
  const tcp = { transport: Transport.TCP, options: { host: '127.0.0.1', port: tcpPort } };
  await sockets.connectMicroservice(tcp, { inheritAppConfig: true }).listen();
  await Promise.all([web, sockets].map((app) => app.listen(0, '127.0.0.1')));
  return {
    url: await web.getUrl(),
    gatewayUrl: await sockets.getUrl(),
    close: () => Promise.all([web.close(), sockets.close()]),
  };
}
