import { Cached, Guarded } from 'proxyweave';
import 'proxyweave/vitest';
import { expect, test } from 'vitest';

@Guarded({ anonymous: true, allow: () => true })
class Users {
  @Cached()
  find() {}
}

test('the matchers work, also negated and on a promise', async () => {
  const users = new Users();
  users.find();
  users.find();
  expect(users).toHaveStats('find', { hits: 1 });
  expect(users).not.toHaveStats('find', { hits: 2 });
  expect(Users).toHaveStats('find', { calls: 2 });
  expect(users).toBeGuarded();
  const settled: Promise<void> = expect(Promise.resolve(users)).resolves.toHaveStats('find', { hits: 1 });
  await settled;
});

test('a wrong name or counter is an error, for the compiler too', () => {
  // @ts-expect-error -- not a member
  expect(() => expect(new Users()).toHaveStats('lose', { hits: 1 })).toThrow('lose');
  // @ts-expect-error -- not a number
  expect(() => expect(new Users()).toHaveStats('find', { hits: 'one' })).toThrow();
});
