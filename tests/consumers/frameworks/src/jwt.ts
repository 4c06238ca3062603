// NestJS's recipe for Passport, with whatever user the test's strategy gives.
import { Controller, Get, Injectable, Module, UseGuards } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { AuthGuard, PassportModule, PassportStrategy } from '@nestjs/passport';
import { ExtractJwt, Strategy } from 'passport-jwt';
import { currentPrincipal, Guarded } from 'proxyweave';
import { ProxyweaveModule } from 'proxyweave/nest';

const notBob = { canActivate: () => currentPrincipal() !== undefined && currentPrincipal()?.id !== 'bob' };

@Controller()
class Profiles {
  @Get('profile')
  @UseGuards(AuthGuard('jwt'), notBob)
  @Guarded()
  profile() {
    return { id: currentPrincipal()?.id };
  }
}

export async function openWithJwt(secretOrKey: string, toUser: (payload: object) => object) {
  @Injectable()
  class JwtStrategy extends PassportStrategy(Strategy) {
    constructor() {
      super({ jwtFromRequest: ExtractJwt.fromAuthHeaderAsBearerToken(), secretOrKey });
    }

    validate(payload: object) {
      return toUser(payload);
    }
  }
  @Module({
    imports: [PassportModule.register({}), ProxyweaveModule.forRoot({ principal: (request) => request.user })],
    controllers: [Profiles],
    providers: [JwtStrategy],
  })
  class App {}
  const app = await NestFactory.create(App, { logger: false, abortOnError: false, forceCloseConnections: true });
  await app.listen(0, '127.0.0.1');
  return app;
}
