// Compiled in both dialects, and never run.
import {
  Cached,
  type CachedOptions,
  defineAspect,
  Evicts,
  type EvictsOptions,
  Guarded,
  type GuardedOptions,
  Lazy,
  Logged,
  type Principal,
  proxy,
  weave,
} from 'proxyweave';
import { typeOf } from './type-of';

interface User {
  name: string;
}
declare const user: User;

export class Inferred {
  owner = 'ada';

  @Cached({
    key: (id, fresh) => typeOf(id).is<number>(true) && typeOf(fresh).is<boolean>(true),
    ttl: (result, id) => (typeOf(result).is<User>(true) ? id : '5m'),
    when: (result) => typeOf(result).is<User>(true),
    tags: (id) => [`user:${id.toFixed()}`],
  })
  @Guarded({
    allow(principal, id) {
      return (
        typeOf(this.owner).is<string>(true) && typeOf(principal).is<Principal>(true) && typeOf(id).is<number>(true)
      );
    },
    result: async (principal, result) => typeOf(principal).is<Principal>(true) && typeOf(result).is<User>(true),
  })
  async find(_id: number, _fresh: boolean) {
    return user;
  }

  @Guarded({ roles: ['support'], allow: (principal, id) => principal.id === id && typeOf(id).is<number>(true) })
  @Evicts({ method: 'find', args: (id) => [id.toFixed()] })
  save(_id: number) {}

  @Guarded({ anonymous: true, allow: (principal) => typeOf(principal).is<Principal | undefined>(true) })
  browse() {}

  @Guarded({ anonymous: false, allow: (principal) => typeOf(principal).is<Principal>(true) })
  buy() {}

  @Guarded({ result: (_, result) => typeOf(result).is<User>(true) })
  @Cached({ when: (result) => typeOf(result).is<User>(true) })
  get current() {
    return user;
  }

  @Cached({ key: (id) => typeOf(id).is<string>(true) })
  static open(_id: string) {}

  @Logged({ logger: (record) => typeOf(record.durationMs).is<number>(true) })
  log() {}

  @Cached({ store: 'main', name: 'stored', ttl: '1m' })
  async stored() {}
}

@Lazy({ placeholder: (filename, width) => ({ filename: filename.trim(), ok: typeOf(width).is<number>(true) }) })
@Guarded({
  allow(principal) {
    return typeOf(this.filename).is<string>(true) && typeOf(principal).is<Principal>(true);
  },
})
@Cached({ key: (id: number) => id })
export class Image {
  constructor(
    readonly filename: string,
    readonly width: number,
  ) {}
}

weave(Inferred, {
  find: [Cached({ key: (id) => typeOf(id).is<number>(true) })],
  save: [Guarded({ allow: (principal, id) => principal.id === id && typeOf(id).is<number>(true) })],
});
proxy(new Inferred(), { find: [Cached({ when: (result) => typeOf(result).is<User>(true) })] });

const Sampled = defineAspect<{ rate: number }>({
  name: 'Sampled',
  wrap: (next, site) => (typeOf(site.options.rate).is<number>(true), next),
});

export class Refused {
  // @ts-expect-error -- no such option
  @Cached({ tll: 1 }) a() {}
  // @ts-expect-error -- not a duration
  @Cached({ ttl: '5 minutes' }) b() {}
  // @ts-expect-error -- roles go in a list
  @Guarded({ roles: 'admin' }) c() {}
  // @ts-expect-error -- a policy answers with a boolean
  @Guarded({ allow: (principal) => principal.id }) d() {}
  // @ts-expect-error -- with `anonymous` there may be no principal
  @Guarded({ anonymous: true, allow: (principal) => principal.id === 1 }) e() {}
  // @ts-expect-error -- the callback's parameter isn't the method's
  @Cached({ key: (id: string) => id }) f(_id: number) {}
  // @ts-expect-error -- a stored cache must wait
  @Cached({ store: 'main', name: 'g', ttl: '1m' }) g() {}
  // @ts-expect-error -- no such level
  @Logged({ level: 'loud' }) h() {}
  // @ts-expect-error -- a required option rules out the bare form
  @Sampled i() {}
  // @ts-expect-error -- a required option is missing
  @Sampled({}) j() {}
  @Sampled({ rate: 1 }) k() {}
}

const brief: CachedOptions = { ttl: '1m' };
const staff: GuardedOptions = { roles: ['staff'] };
const everything: EvictsOptions = { tags: 'all' };

@Guarded(staff)
export class WithSharedOptions {
  @Cached(brief)
  @Guarded(staff)
  @Evicts(everything)
  async find(id: number) {
    return id;
  }
}
