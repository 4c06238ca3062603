// Compiled in both dialects, and never run.
import { registry } from 'proxyweave';
import 'proxyweave/jest';

declare class Users {
  private static connect(): void;
  private load(id: number): string;
  protected get rows(): string[];
}
declare const users: Users;
declare const anyText: string;

registry.stats(users, 'load');
registry.stats(users, 'rows');
registry.stats(Users, 'load');
registry.stats(Users, 'connect');
registry.has(users, 'load', [1]);
void registry.evict(users, 'load', [1]);
void registry.refresh(users, 'load', [1]);
expect(users).toHaveStats('load', { hits: 1 });
registry.stats(users, 'load' as never);

// @ts-expect-error -- no such member
registry.stats(users, 'laod');
// @ts-expect-error -- an instance has no static member
registry.stats(users, 'connect');
// @ts-expect-error -- it may be no member
registry.stats(users, anyText);
// @ts-expect-error -- no such member
expect(users).toHaveStats('laod', { hits: 1 });
