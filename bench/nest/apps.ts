// One route, `GET /users/:id`, in four applications.
import { CacheInterceptor, CacheModule } from '@nestjs/cache-manager';
import { Controller, type DynamicModule, Get, Inject, Module, Param, type Type, UseInterceptors } from '@nestjs/common';
import { Cached, configure, Guarded, Logged, type Principal } from 'proxyweave';
import { type NestRequest, ProxyweaveModule } from 'proxyweave/nest';
import { HOUR, type Item, load } from '../harness/work';
import { logger } from '../whole/context';

interface Users {
  get(key: string): Promise<Item>;
}

class PlainUsers implements Users {
  async get(key: string): Promise<Item> {
    return load(key);
  }
}

interface Parts {
  readonly imports?: DynamicModule[];
  readonly interceptors?: Type[];
}

function appOf(useClass: Type<Users>, { imports = [], interceptors = [] }: Parts = {}): Type {
  @Controller('users')
  @UseInterceptors(...interceptors)
  class UsersController {
    constructor(@Inject('users') private readonly users: Users) {}

    @Get(':id')
    get(@Param('id') key: string): Promise<Item> {
      return this.users.get(key);
    }
  }

  @Module({ imports, controllers: [UsersController], providers: [{ provide: 'users', useClass }] })
  class AppModule {}
  return AppModule;
}

export const plain = (): Type => appOf(PlainUsers);

export const intercepted = (): Type =>
  appOf(PlainUsers, { imports: [CacheModule.register({ ttl: HOUR })], interceptors: [CacheInterceptor] });

export function cached(): Type {
  class CachedUsers implements Users {
    @Cached({ ttl: HOUR })
    async get(key: string): Promise<Item> {
      return load(key);
    }
  }
  return appOf(CachedUsers);
}

export function guarded(): Type {
  configure({ strict: true });
  class GuardedUsers implements Users {
    @Logged({ logger })
    @Guarded({ roles: ['support'] })
    @Cached({ ttl: HOUR })
    async get(key: string): Promise<Item> {
      return load(key);
    }
  }
  const principal = ({ headers }: NestRequest): Principal => ({
    id: String(headers['x-user']),
    roles: ['staff', 'support'],
  });
  return appOf(GuardedUsers, { imports: [ProxyweaveModule.forRoot({ principal })] });
}
