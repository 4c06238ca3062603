import '@angular/compiler';
import { HttpClient, provideHttpClient, withFetch, withNoXsrfProtection } from '@angular/common/http';
import {
  createEnvironmentInjector,
  type EnvironmentInjector,
  inject,
  Injectable,
  Injector,
  provideZonelessChangeDetection,
  ɵINJECTOR_SCOPE,
} from '@angular/core';
import { Cached, Evicts } from 'proxyweave';
import { OnSubscribe } from 'proxyweave/rxjs';

@Injectable({ providedIn: 'root' })
class Names {
  private readonly http = inject(HttpClient);

  @OnSubscribe()
  @Cached({ ttl: '1m' })
  get(url: string) {
    return this.http.get<{ name: string }>(url);
  }

  @OnSubscribe()
  @Evicts({ method: 'get', args: (url) => [url] })
  rename(url: string, name: string) {
    return this.http.put(url, { name });
  }
}

/** The service, from a root injector such as an application has. It needs no DOM. */
export function createNames(): Names {
  const providers = [
    { provide: ɵINJECTOR_SCOPE, useValue: 'root' },
    provideZonelessChangeDetection(),
    provideHttpClient(withFetch(), withNoXsrfProtection()),
  ];
  return createEnvironmentInjector(providers, Injector.NULL as EnvironmentInjector).get(Names);
}
