// Compiled in both dialects, and never run.
import { Cached, Evicts, Guarded, Lazy, type Principal, proxy, weave } from 'proxyweave';
import { Traced } from 'proxyweave/otel';
import { CircuitBreaker, Locked, RateLimited, Retry, Timeout } from 'proxyweave/resilience';
import { OnSubscribe } from 'proxyweave/rxjs';
import type { Observable, Subject } from 'rxjs';
import { typeOf } from './type-of';

interface Token {
  owner: string;
  lasts: number;
}
declare const token: Token;
declare const tokens: Observable<Token>;
declare const subject: Subject<Token>;
type Format = (amount: number) => string;

export class Annotated {
  region = 'eu';

  @Cached({
    when: (result: Token) => result.lasts > 0,
    ttl: (result: Token, scope: string) => result.lasts + scope.length,
    copy: (result: Token) => ({ ...result }),
    key: (scope: string) => scope,
    tags: (scope: string, _extra: number) => scope,
  })
  @Guarded({
    allow: (principal: Principal, scope: string) => principal.id === scope,
    result: (principal: Principal, result: Token) => principal.id === result.owner,
  })
  @Evicts({ method: 'current', args: (scope: string) => [scope] })
  @Traced({ attributes: (scope: string) => ({ scope }) })
  @Locked({ key: (scope: string) => scope })
  @RateLimited({ limit: 1, window: 1, key: (scope: string) => scope })
  @CircuitBreaker({ key: (scope: string) => scope })
  async issue(_scope: string, _extra: number) {
    return token;
  }

  @Cached({ when: (result: Pick<Token, 'lasts'>, scope) => typeOf(scope).is<string>(true) && result.lasts > 0 })
  wider(_scope: string) {
    return token;
  }

  @Cached({ when: (result: Token | undefined) => result !== undefined })
  async maybe() {
    return token as Token | undefined;
  }

  @Cached({ store: 'main', name: (self: { region: string }) => self.region, ttl: (result: Token) => result.lasts })
  async stored() {
    return token;
  }

  @Cached({
    when(this: { region: string }, result: Token) {
      return result.owner === this.region;
    },
  })
  get current() {
    return token;
  }

  @Cached({ when: (result: Token) => result.lasts > 0 })
  private hidden() {
    return token;
  }

  @Cached({ when: (result: Token) => result.lasts > 0 })
  static open() {
    return token;
  }

  @Cached({ when: (format) => typeOf(format).is<Format>(true) })
  @Guarded({ result: (_, format: Format) => format(1) === '1' })
  get format(): Format {
    return String;
  }
}

export class Repository<Row extends Token> {
  @Cached({ when: (row: Token) => row.lasts > 0, key: (id) => typeOf(id).is<number>(true) })
  async find(_id: number) {
    return token as Row;
  }

  @Cached({ when: (rows) => rows.length > 0, ttl: (rows: Row[]) => rows.length })
  all(): Row[] {
    return [];
  }

  @Cached({ when: (row) => row.lasts > 0 })
  first() {
    return token as Row;
  }
}

@Lazy({ placeholder: (name: string) => ({ name }) })
@Cached({ when: (result: Token) => result.lasts > 0 })
@Guarded({ result: (_, result: Token) => result.lasts > 0 })
export class Covered {
  constructor(readonly name: string) {}
  find() {
    return token;
  }
}

weave(Annotated, { wider: [Cached({ when: (result: Token) => result.lasts > 0 })] });
weave(Annotated, { format: [Cached({ when: (format) => typeOf(format).is<Format>(true) })] });
proxy(new Annotated(), { issue: [Guarded({ result: (_, result: Token) => result.lasts > 0 })] });
proxy({ find: () => token } as const, { find: [Cached({ when: (result) => typeOf(result).is<Token>(true) })] });
// @ts-expect-error -- the result is a token
weave(Annotated, { wider: [Cached({ when: (result: string) => result === '' })] });

export class Mistyped {
  // @ts-expect-error -- the result is a token
  @Cached({ when: (result: string) => result === '' }) async b() {
    return token;
  }
  // @ts-expect-error -- the result is a token
  @Cached({ ttl: (result: number) => result }) c() {
    return token;
  }
  // @ts-expect-error -- the result is a token
  @Cached({ copy: (result: Token[]) => [...result] }) d() {
    return token;
  }
  // @ts-expect-error -- the result is a token
  @Guarded({ result: (_, result: { id: 1 }) => result.id === 1 }) e() {
    return token;
  }
  // @ts-expect-error -- there may be no result
  @Cached({ when: (result: Token) => result.lasts > 0 }) f() {
    return token as Token | null;
  }
  // @ts-expect-error -- the argument is a number
  @Cached({ when: (_: Token, id: string) => id === '' }) g(_id: number) {
    return token;
  }
  // @ts-expect-error -- the argument is a number
  @Locked({ key: (id: string) => id }) async h(_id: number) {}
  // @ts-expect-error -- the getter gives a function
  @Cached({ when: (text: string) => text === '' }) get i(): Format {
    return String;
  }
}

export class Observed {
  @OnSubscribe()
  @Cached({ when: (value) => value.lasts > 0, ttl: (value: Token) => value.lasts })
  @Guarded({ result: (principal, value) => principal.id === value.owner })
  @Retry
  @Locked()
  @Timeout('1s')
  find() {
    return tokens;
  }

  @OnSubscribe
  @Cached({ store: 'main', name: 'all', ttl: '1m' })
  get all() {
    return tokens;
  }

  @Cached({ copy: (source: Observable<Token>) => source.pipe() })
  unmarked() {
    return tokens;
  }

  @Cached({ when: (result) => typeOf(result).is<Subject<Token>>(true) })
  changes() {
    return subject;
  }

  // @ts-expect-error -- it must return an Observable
  @OnSubscribe() async a() {}
  // @ts-expect-error -- it must return an Observable
  @OnSubscribe b() {}
  // @ts-expect-error -- the values are tokens
  @Cached({ when: (value: string) => value === '' }) c() {
    return tokens;
  }
}

weave(Observed, { unmarked: [OnSubscribe(), Retry()] });
