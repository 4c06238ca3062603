// Compiled in both dialects, and never run.
import {
  Cached,
  defineAspect,
  Evicts,
  Guarded,
  isLoaded,
  Lazy,
  lazy,
  Logged,
  preload,
  proxy,
  runAs,
  weave,
} from 'proxyweave';
import { typeOf } from './type-of';

const Alert = defineAspect({ name: 'Alert', wrap: (next) => next });

@Logged()
@Guarded
@Lazy
class Users {
  constructor(readonly region: string) {}
  @Cached({ ttl: '5m' })
  @Guarded({ roles: ['support'] })
  @Logged
  async find(id: number, _fields?: string[]) {
    return { id };
  }
  @Cached
  first<Item>(items: Item[]) {
    return items[0];
  }
  parse(text: string): number;
  parse(text: string[]): number[];
  @Cached()
  parse(text: string | string[]) {
    return Array.isArray(text) ? text.map(Number) : Number(text);
  }
  @Lazy
  get total() {
    return 1;
  }
  @Lazy()
  async connect() {
    return true;
  }
  @Guarded
  set note(_: string) {}
  @Evicts({ method: 'find' })
  @Alert
  protected save() {}
  @Cached
  private secret() {}
  @Cached
  static open() {
    return new Users('eu');
  }
}

const users = new Users('eu');
typeOf(users.find).is<(id: number, _fields?: string[]) => Promise<{ id: number }>>(true);
typeOf(users.first(['a'])).is<string | undefined>(true);
typeOf(users.parse(['1'])).is<number[]>(true);
typeOf(users.total).is<number>(true);
typeOf(Users.open()).is<Users>(true);
typeOf(runAs({ id: 1 }, () => users.total)).is<number>(true);
typeOf(proxy(users, { find: [Cached()] })).is<Users>(true);
typeOf(proxy([1], { push: [Logged()] })).is<number[]>(true);
typeOf(weave(Users, { find: [Alert], open: [Logged()] })).is<typeof Users>(true);
typeOf(lazy(() => users)).is<Users>(true);
typeOf(preload(users, 'total')).is<number>(true);
typeOf(preload(users, 'connect')).is<Promise<boolean>>(true);
typeOf(isLoaded(users)).is<boolean>(true);
// @ts-expect-error -- the check itself tells types apart
typeOf(users.total).is<string>(true);
// @ts-expect-error -- the parameter is a number
void users.find('1');
// @ts-expect-error -- the constructor needs its argument
new Users();

@Guarded()
@Cached
export abstract class Abstract {
  @Cached run() {}
}

@Logged
@Lazy()
export class Singleton {
  private constructor() {}
}
