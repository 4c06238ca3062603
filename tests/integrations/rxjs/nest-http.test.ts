import { HttpModule, HttpService } from '@nestjs/axios';
import { Inject, Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { Cached, Evicts } from 'proxyweave';
import { OnSubscribe } from 'proxyweave/rxjs';
import { firstValueFrom } from 'rxjs';
import { useReports, useServers } from '../../values/support';

const reported = useReports();
const serve = useServers();

@Injectable()
class Names {
  constructor(private readonly http: HttpService) {}

  @OnSubscribe()
  @Cached({ ttl: '1m', when: (response) => response.status === 200 })
  get(url: string) {
    return this.http.get<string>(url);
  }

  @OnSubscribe()
  @Evicts({ method: 'get', args: (url) => [url] })
  rename(url: string, name: string) {
    return this.http.put(url, name);
  }
}
// Standard decorators can't stand on a parameter.
Inject(HttpService)(Names, undefined, 0);

@Module({ imports: [HttpModule.register({ proxy: false })], providers: [Names] })
class App {}

const createNames = async () => (await NestFactory.createApplicationContext(App, { logger: false })).get(Names);

describe("a service on NestJS's HttpService", () => {
  test('makes one request for two subscribers, and reads the new value after an evicting write', async () => {
    const requests: unknown[] = [];
    let name = 'old';
    const { url } = await serve(async (request, response) => {
      requests.push(request.method);
      if (request.method === 'PUT') name = await text(request);
      response.end(name);
    });
    const names = await createNames();
    const source = names.get(url);
    const read = async () => (await firstValueFrom(source)).data;
    expect([...(await Promise.all([read(), read()])), await read()]).toEqual(['old', 'old', 'old']);
    await firstValueFrom(names.rename(url, 'new'));
    expect([await read(), requests, reported]).toEqual(['new', ['GET', 'PUT', 'GET'], []]);
  });

  test('aborts the request when its subscriber leaves', async () => {
    const { server, url } = await serve(() => {});
    const subscription = (await createNames()).get(url).subscribe();
    const [, response] = await once(server, 'request');
    subscription.unsubscribe();
    await once(response, 'close');
    expect(response.writableEnded).toBe(false);
  });
});
