// A NestJS application that has our decorators in every position among Nest's.
import {
  applyDecorators,
  Body,
  type CanActivate,
  Controller,
  type ExecutionContext,
  forwardRef,
  Get,
  Header,
  HttpCode,
  Inject,
  Injectable,
  Module,
  Optional,
  Param,
  ParseIntPipe,
  Post,
  Query,
  Scope,
  SetMetadata,
  UseGuards,
} from '@nestjs/common';
import { NestFactory, Reflector } from '@nestjs/core';
import { Cached, currentPrincipal, Evicts, Guarded, Lazy, Logged } from 'proxyweave';
import { ProxyweaveModule } from 'proxyweave/nest';
import { authenticate } from './accounts';

export const events: string[] = [];

const Roles = (...roles: string[]) => SetMetadata('roles', roles);

@Injectable()
class RolesGuard implements CanActivate {
  constructor(private readonly reflector: Reflector) {}

  canActivate(context: ExecutionContext) {
    const roles = this.reflector.getAllAndOverride<string[]>('roles', [context.getHandler(), context.getClass()]);
    return roles?.some((role) => currentPrincipal()?.roles?.includes(role)) ?? true;
  }
}

@Injectable()
export class Prices {
  #price = 10;

  @Cached({ per: 'everyone' })
  async of(id: number) {
    return this.#price * id;
  }

  @Evicts({ method: 'of' })
  async set(price: number) {
    this.#price = price;
  }
}

@Lazy()
@Injectable()
export class LazyAbove {
  #built = events.push('built LazyAbove');

  constructor(
    private readonly prices: Prices,
    @Inject('CURRENCY') private readonly currency: string,
    @Optional() @Inject('ABSENT') private readonly suffix: string = '',
  ) {}

  async quote() {
    return this.#built && `${await this.prices.of(1)} ${this.currency}${this.suffix}`;
  }
}

@Injectable()
@Guarded()
@Lazy()
export class LazyBelow {
  constructor(
    private readonly other: LazyAbove,
    @Inject('CURRENCY') private readonly currency: string,
  ) {
    events.push('built LazyBelow');
  }

  async quote() {
    return [await this.other.quote(), this.currency];
  }
}

class Hooks {
  #note(hook: string) {
    events.push(`${this.constructor.name}.${hook}`);
  }
  onModuleInit() {
    this.#note('onModuleInit');
  }
  onApplicationBootstrap() {
    this.#note('onApplicationBootstrap');
  }
  onModuleDestroy() {
    this.#note('onModuleDestroy');
  }
  beforeApplicationShutdown() {
    this.#note('beforeApplicationShutdown');
  }
  onApplicationShutdown() {
    this.#note('onApplicationShutdown');
  }
}

@Guarded({ roles: ['admin'] })
@Injectable()
export class GuardedWithHooks extends Hooks {
  @Inject('CURRENCY') private readonly currency!: string;

  get secret() {
    return this.currency;
  }
}

@Injectable()
@Lazy()
class LazyWithHooks extends Hooks {}

@Injectable()
@Lazy()
export class LazyWithProperty {
  @Inject('CURRENCY') readonly currency!: string;
}

@Injectable()
@Lazy()
export class Hen {
  constructor(@Inject(forwardRef(() => Egg)) readonly egg: { name(): string }) {}

  name() {
    return 'hen';
  }
}

@Lazy()
@Injectable()
export class Egg {
  constructor(@Inject(forwardRef(() => Hen)) readonly hen: { name(): string }) {}

  name() {
    return 'egg';
  }
}

@Injectable({ scope: Scope.REQUEST })
export class PerRequest {
  private readonly user = currentPrincipal()?.id;

  @Cached()
  ofInstance() {
    return this.user;
  }

  @Cached({ scope: 'class' })
  ofClass() {
    return this.user;
  }
}

@Controller('scoped')
class ScopedController {
  constructor(private readonly perRequest: PerRequest) {}

  @Get()
  both() {
    return [this.perRequest.ofInstance(), this.perRequest.ofClass()];
  }
}

@Controller('routes')
@UseGuards(RolesGuard)
export class RoutesController {
  constructor(private readonly prices: Prices) {}

  @Logged()
  @Cached()
  @Roles('staff')
  @Header('x-route', 'kept')
  @Get('above/:id')
  async above(@Param('id', ParseIntPipe) id: number, @Query('unit') unit: string) {
    return { id, unit };
  }

  @Get('below/:id')
  @Header('x-route', 'kept')
  @Roles('staff')
  @Cached()
  @Logged()
  async below(@Param('id', ParseIntPipe) id: number, @Query('unit') unit: string) {
    return { id, unit };
  }

  @Roles('staff')
  @Cached()
  @Get('between/:id')
  @Logged()
  @Header('x-route', 'kept')
  async between(@Param('id', ParseIntPipe) id: number, @Query('unit') unit: string) {
    return { id, unit };
  }

  @applyDecorators(Roles('staff'), Logged(), Get('combined/:id'), Cached(), Header('x-route', 'kept'))
  async combined(@Param('id', ParseIntPipe) id: number, @Query('unit') unit: string) {
    return { id, unit };
  }

  @Get('price')
  async price() {
    return { price: await this.prices.of(2) };
  }

  @Guarded({ allow: (_, body) => body.price > 0 })
  @Post('price')
  @HttpCode(202)
  async setPrice(@Body() body: { price: number }) {
    await this.prices.set(body.price);
    return body;
  }
}

class Inherited {
  @Get('inherited/:id')
  @Roles('staff')
  inherited(@Param('id', ParseIntPipe) id: number) {
    return { id };
  }
}

@Lazy()
@Logged()
@Guarded()
@Roles('admin')
@UseGuards(RolesGuard)
@Controller('class-above')
class AboveController extends Inherited {
  constructor(private readonly prices: Prices) {
    super();
  }

  @Get('own/:id')
  async own(@Param('id', ParseIntPipe) id: number) {
    return { id, injected: this.prices instanceof Prices };
  }
}

@Controller('class-below')
@UseGuards(RolesGuard)
@Roles('admin')
@Guarded()
@Logged()
@Lazy()
class BelowController extends Inherited {
  constructor(private readonly prices: Prices) {
    super();
  }

  @Get('own/:id')
  async own(@Param('id', ParseIntPipe) id: number) {
    return { id, injected: this.prices instanceof Prices };
  }
}

@Controller('providers')
class ProvidersController {
  constructor(
    private readonly lazy: LazyBelow,
    private readonly guarded: GuardedWithHooks,
  ) {}

  @Get('quote')
  quote() {
    return this.lazy.quote();
  }

  @Get('secret')
  secret() {
    return { secret: this.guarded.secret };
  }
}

@Module({
  imports: [ProxyweaveModule.forRoot({ principal: authenticate })],
  controllers: [RoutesController, AboveController, BelowController, ProvidersController, ScopedController],
  providers: [
    { provide: 'CURRENCY', useValue: 'EUR' },
    Prices,
    LazyAbove,
    LazyBelow,
    GuardedWithHooks,
    LazyWithHooks,
    LazyWithProperty,
    Hen,
    Egg,
    PerRequest,
  ],
})
class ShopModule {}

export async function openShop() {
  const app = await NestFactory.create(ShopModule, { logger: false, abortOnError: false, forceCloseConnections: true });
  await app.listen(0, '127.0.0.1');
  return app;
}
