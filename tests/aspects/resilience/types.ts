// Checked by the compiler in both dialects, and never run.
import { registry, weave } from 'proxyweave';
import { Batched, CircuitBreaker, Locked, RateLimited, Retry, Timeout } from 'proxyweave/resilience';

export class Typed {
  region = 'eu';

  @RateLimited({ limit: 1, window: '1s', key: (id) => id.toFixed() })
  @CircuitBreaker({
    key(id) {
      return this.region + id.toFixed();
    },
  })
  sync(id: number) {
    return id;
  }

  @RateLimited({ limit: 1, window: '1s', key: (id) => id.toFixed(), name: (self) => self.region, store: 'main' })
  @Locked({ key: (id) => id.toFixed() })
  @Batched({ via: 'many' })
  @Retry
  @Timeout('1s')
  async waits(id: number) {
    return id;
  }

  @Retry({
    when() {
      return this.region === 'eu';
    },
  })
  @Locked
  get connection() {
    return Promise.resolve(1);
  }

  @Retry({ when: (error: Error & { status?: number }, attempt: number) => error.status === 503 && attempt < 3 })
  @CircuitBreaker({ when: (error: Error) => error.name !== 'NotFound' })
  async annotated() {}

  // @ts-expect-error -- unannotated, the error is unknown
  @Retry({ when: (error) => error.status === 503 })
  // @ts-expect-error -- unannotated, the error is unknown
  @CircuitBreaker({ when: (error) => error.status === 503 })
  async unannotated() {}

  // @ts-expect-error -- the attempt is a number
  @Retry({ when: (_error: Error, attempt: string) => attempt === '1' })
  async misannotated() {}

  // @ts-expect-error -- it must return a promise
  @Retry()
  a() {}

  // @ts-expect-error -- it must return a promise
  @Retry
  b() {}

  // @ts-expect-error -- it must return a promise
  @Timeout('1s')
  c() {}

  // @ts-expect-error -- it must return a promise
  @Locked({ concurrency: 2 })
  d() {}

  // @ts-expect-error -- it must return a promise
  @Batched({ via: 'many' })
  e(_id: number) {}

  // @ts-expect-error -- with a store, it must return a promise
  @RateLimited({ limit: 1, window: '1s', name: 'n', store: 'main' })
  f() {}

  // @ts-expect-error -- the argument is a number
  @Locked({ key: (id) => id.toUpperCase() })
  async g(_id: number) {}

  // @ts-expect-error -- not a duration
  @Timeout('soon')
  async h() {}
}

@Retry
@Locked({ name: 'all' })
@Timeout({ duration: '1s', only: 'load' })
@RateLimited({ limit: 1, window: '1s' })
@CircuitBreaker()
export class Covered {
  async load() {}
}

weave(Typed, { waits: [Retry, Timeout('1s'), Locked({ key: (id) => id.toFixed() })] });
// @ts-expect-error -- it must return a promise
weave(Typed, { sync: [Timeout('1s')] });

export const retries: number | undefined = registry.stats(Typed, 'waits').retries;
