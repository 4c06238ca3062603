// What docs/angular.md says beside its samples. `ZONE` is true in the run that has zone.js.
import { HttpClient, provideHttpClient } from '@angular/common/http';
import { HttpTestingController, provideHttpClientTesting } from '@angular/common/http/testing';
import { inject, Injectable, signal } from '@angular/core';
import { toSignal } from '@angular/core/rxjs-interop';
import { TestBed } from '@angular/core/testing';
import { Cached, configure, Guarded, type Principal, registry } from 'proxyweave';
import { OnSubscribe } from 'proxyweave/rxjs';
import { firstValueFrom, of } from 'rxjs';
import { Reports } from './samples/reports';
import { Users } from './samples/users';

declare const ZONE: boolean;

@Injectable({ providedIn: 'root' })
class Forgetful {
  private readonly http = inject(HttpClient);

  @Cached()
  unmarked() {
    return this.http.get('/unmarked');
  }

  @Guarded({ roles: ['admin'] })
  async byRole() {}

  @Guarded({ allow: async () => true })
  async byPolicy() {
    return 'admitted';
  }

  @Guarded({ allow: async () => true, async: true })
  async declared() {
    return 'admitted';
  }

  @OnSubscribe()
  @Guarded({ allow: async () => true })
  marked() {
    return of('admitted');
  }
}

const user = signal<Principal | undefined>(undefined);
const reported: unknown[] = [];
configure({ principal: () => user(), onError: (error) => reported.push(error) });

function setUp() {
  TestBed.configureTestingModule({ providers: [provideHttpClient(), provideHttpClientTesting()] });
  user.set({ id: 'bob' });
  return {
    server: TestBed.inject(HttpTestingController),
    users: TestBed.inject(Users),
    forgetful: TestBed.inject(Forgetful),
  };
}

it('an unmarked Observable counts hits, makes each request, and is not reported', () => {
  const { server, forgetful } = setUp();
  for (let call = 0; call < 3; call++) forgetful.unmarked().subscribe();
  expect(server.match('/unmarked')).toHaveLength(3);
  expect([registry.stats(forgetful, 'unmarked').hits, reported]).toEqual([2, []]);
});

it('subscribers share a request, and get its value after flush() has returned, as they do on a hit', async () => {
  const { server, users } = setUp();
  const names: string[] = [];
  const subscribe = () => users.find(1).subscribe(({ name }) => names.push(name));
  subscribe();
  subscribe();
  server.expectOne('/users/1').flush({ name: 'Ada' });
  expect(names).toEqual([]);
  await firstValueFrom(users.find(1));
  subscribe();
  expect(names).toEqual(['Ada', 'Ada']);
  const inContext = TestBed.runInInjectionContext.bind(TestBed);
  expect(inContext(() => toSignal(users.find(1)))()).toBeUndefined();
  expect(() => inContext(() => toSignal(users.find(1), { requireSync: true }))).toThrow('requireSync');
});

it("a write drops its user's entry, and leaving cancels a request", async () => {
  const { server, users } = setUp();
  for (const [start, method] of [
    [() => users.find(1), 'GET'],
    [() => users.rename(1, 'Eve'), 'PUT'],
  ] as const) {
    const done = firstValueFrom<unknown>(start());
    server.expectOne({ method }).flush({});
    await done;
  }
  const subscription = users.find(1).subscribe();
  const request = server.expectOne('/users/1');
  subscription.unsubscribe();
  expect(request.cancelled).toBe(true);
});

it('`async: true` and @OnSubscribe make a refusal a rejection, and let a policy wait', async () => {
  const { forgetful } = setUp();
  await expect(TestBed.inject(Reports).audit()).rejects.toMatchObject({ code: 'FORBIDDEN' });
  expect([await forgetful.declared(), await firstValueFrom(forgetful.marked())]).toEqual(['admitted', 'admitted']);
  user.set({ id: 'ada', roles: ['admin'] });
  expect(await TestBed.inject(Reports).audit()).toBe('audited');
});

it(`without that option, an async method ${ZONE ? 'is taken for a sync one' : 'is known as one'}`, async () => {
  const { forgetful } = setUp();
  if (ZONE) {
    expect(() => forgetful.byRole()).toThrow('needs one of the roles');
    expect(() => forgetful.byPolicy()).toThrow('give it `async: true`');
  } else {
    await expect(forgetful.byRole()).rejects.toMatchObject({ code: 'FORBIDDEN' });
    expect(await forgetful.byPolicy()).toBe('admitted');
  }
});
