import 'proxyweave/vitest';
import 'proxyweave/vitest/setup';
import { expect } from 'vitest';

declare const users: { find(): void };

expect(users).toHaveStats('find', { hits: 1 });
void expect(Promise.resolve(users)).resolves.toHaveStats('find', { hits: 1 });
// @ts-expect-error -- not a member
expect(users).toHaveStats('lose', { hits: 1 });
// @ts-expect-error -- not a number
expect(users).toHaveStats('find', { hits: 'one' });
