import { Cached, Guarded, runAs } from 'proxyweave';
import 'proxyweave/jest';
import { admin, thrownBy, untyped } from '../../weaver/scenery';

class Users {
  @Cached
  @Guarded
  find() {}
  plain() {}
}

function used(users = new Users()) {
  runAs(admin, () => [users.find(), users.find()]);
  return users;
}

test('passes on the named counters, of an instance or a class', () => {
  expect(used()).toHaveStats('find', { hits: 1, executions: 1 });
  expect(used()).not.toHaveStats('find', { hits: 1, executions: 2 });
  expect(Users).toHaveStats('find', { calls: 4, hitRate: expect.closeTo(0.5) });
});

test('shows all counters and the order of aspects when it fails', () => {
  const { message } = thrownBy(() => expect(used()).toHaveStats('find', { hits: 2, calls: 2 }));
  // With a history, the last calls follow.
  expect(message.split('\n').slice(0, 14)).toEqual([
    'expect(received).toHaveStats(find, {"hits":2,"calls":2})',
    '',
    '  calls: 2',
    '  executions: 1',
    '  errors: 0',
    '  denied: 0',
    '  hits: 1  <- expected 2',
    '  misses: 1',
    '  joined: 0',
    '  evictions: 0',
    '  hitRate: 0.5',
    '  size: 1',
    '',
    'Aspects, outermost first: Guarded > Cached',
  ]);
});

test('fails under .not when the counters match', () => {
  expect(() => expect(used()).not.toHaveStats('find', { hits: 1 })).toThrow('.not.toHaveStats');
});

test('reports on a member that an undecorated override calls', () => {
  class Staff extends Users {
    override find() {
      super.find();
    }
  }
  expect(() => expect(used(new Staff())).toHaveStats('find', { hits: 9 })).toThrow('hits: 1  <- expected 9');
});

test("doesn't let a mistake pass under .not", () => {
  expect(() => expect(used()).not.toHaveStats('find', untyped({ hit: 1 }))).toThrow('got hit.');
  expect(() => expect(used()).not.toHaveStats('find', {})).toThrow('got none.');
  expect(() => expect(used()).not.toHaveStats('plain', { hits: 1 })).toThrow("isn't decorated");
});

describe('the setup file resets before each test', () => {
  const shared = new Users();
  test.each([1, 2])('run %i', () => expect(used(shared)).toHaveStats('find', { calls: 2, executions: 1 }));
});
