import { entriesWith, Member, useFleet } from '../support/fleet';
import { describeWithRedis } from '../support/redis';

jest.setTimeout(40_000);

/** A process with classes of its own. */
function start() {
  const member = new Member();
  let constructed = 0;
  class User {
    posts: Post[] = [];
    constructor(readonly name: string) {
      constructed++;
    }
    greeting() {
      return `Hello, ${this.name}`;
    }
  }
  class Post {
    constructor(
      readonly author: User,
      readonly price: Money,
    ) {}
  }
  class Money {
    readonly #cents: number;
    constructor(cents: number) {
      this.#cents = cents;
    }
    get cents() {
      return this.#cents;
    }
  }
  function load() {
    const [user, price] = [new User('Ann'), new Money(250)];
    user.posts = [new Post(user, price), new Post(user, price)];
    return { user, at: new Date(5) };
  }
  function register() {
    const { storable } = member.package;
    storable(User);
    storable(Post);
    storable(Money, { name: 'money', write: (money) => money.cents, read: (cents) => new Money(cents) });
  }
  return Object.assign(member, { User, Money, load, register, constructed: () => constructed });
}

describeWithRedis('instances of classes in Redis', () => {
  const [a, b, unaware] = [start(), start(), start()];
  const redis = useFleet('single', [a, b, unaware]);
  a.register();
  b.register();

  test("they come back on the reader's own classes, with their references, and no constructor runs", async () => {
    await a.stored('users', a.load).get();
    const reader = b.stored('users', b.load);
    const { user, at } = await reader.get();
    expect([reader.runs, b.constructed()]).toEqual([0, 0]);
    expect(user).toBeInstanceOf(b.User);
    expect([user.greeting(), user.posts[0].price.cents, at]).toEqual(['Hello, Ann', 250, new Date(5)]);
    expect(user.posts[1].author).toBe(user);
    expect(user.posts[1].price).toBe(user.posts[0].price);
  });

  test("a process that hasn't registered a class has a miss", async () => {
    await a.stored('users', a.load).get();
    expect(await unaware.stored('users', () => 'loaded').get()).toBe('loaded');
  });

  test('only an entry with an instance has the newest format', async () => {
    await a.stored('plain', () => ({ word: 'plain one' })).get();
    await a.stored('instance', () => new a.User('instance one')).get();
    expect(await entriesWith(redis, 'plain one')).toMatchObject([{ text: expect.stringMatching(/^1 \S+ 0 j /) }]);
    expect(await entriesWith(redis, 'instance one')).toMatchObject([
      { text: expect.stringMatching(/^3 \S+ 0 - - g /) },
    ]);
  });

  test("a subclass isn't stored as its parent", async () => {
    class Admin extends a.User {}
    const service = a.stored('admins', () => [new Admin('Bob')]);
    expect((await service.get())[0]).toBeInstanceOf(Admin);
    expect(a.errors.splice(0)).toMatchObject([
      { code: 'NOT_SERIALIZABLE', message: expect.stringMatching(/value\[0\] is an instance of Admin.*storable\(\)/) },
    ]);
  });

  test('an entry whose `read` throws is a miss', async () => {
    const [One, Two] = [0, 1].map(() => class Code {});
    a.package.storable(One!, { write: () => 'x', read: () => new One!() });
    b.package.storable(Two!, { write: () => 1, read: (data) => JSON.parse(String(data)) });
    await a.stored('codes', () => new One!()).get();
    expect(await b.stored('codes', () => 'loaded').get()).toBe('loaded');
  });
});
