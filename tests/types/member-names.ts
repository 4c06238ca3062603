// Compiled in both dialects, and never run.
import { expect as importedExpect } from '@jest/globals';
import { Cached, explain, isLoaded, preload, proxy, registry, unload, weave } from 'proxyweave';
import 'proxyweave/jest';
import { typeOf } from './type-of';

declare const key: unique symbol;
declare class Users {
  static open(): Users;
  find(id: number): string;
  [key](): void;
}
declare abstract class Table {
  byId(): void;
}
declare const users: Users;

typeOf(registry.stats(users, 'find').hits).is<number>(true);
registry.stats(users, key);
registry.stats(Users, 'find');
registry.stats(Users, 'open');
registry.stats(Table, 'byId');
expect(users).toHaveStats('find', { hits: 1 });
expect(Users).not.toHaveStats('open', { calls: expect.any(Number) });
importedExpect(users).toHaveStats('find', { hits: 1 });

// @ts-expect-error -- no such member
registry.stats(users, 'fnid');
// @ts-expect-error -- no such member
registry.stats(Users, 'fnid');
// @ts-expect-error -- an instance has no static member
registry.stats(users, 'open');
// @ts-expect-error -- no such member
void registry.evict(users, 'fnid');
// @ts-expect-error -- the arguments go in a list
void registry.evict(users, 'find', 1);
// @ts-expect-error -- no such member
explain(users, 'fnid');
// @ts-expect-error -- no such member
weave(Users, { fnid: [Cached()] });
// @ts-expect-error -- no such member
proxy(users, { fnid: [Cached()] });
// @ts-expect-error -- no such member
isLoaded(users, 'fnid');
// @ts-expect-error -- no such member
preload(users, 'fnid');
// @ts-expect-error -- no such member
unload(users, 'fnid');
// @ts-expect-error -- no such member
expect(users).toHaveStats('fnid', { hits: 1 });
// @ts-expect-error -- no such counter
expect(users).toHaveStats('find', { hit: 1 });
// @ts-expect-error -- no such member
importedExpect(users).toHaveStats('fnid', { hits: 1 });

export class Refreshing {
  find() {}
  refresh() {
    explain(this, 'find');
    // @ts-expect-error -- no such member
    explain(this, 'fnid');
    return registry.evict(this, 'find');
  }
}

export function hitsOf<Service extends Users>(service: Service) {
  expect(service).toHaveStats('find', { hits: 1 });
  return registry.stats(service, 'find').hits;
}
