import { Cached, configure, Evicts, Guarded, runAs } from 'proxyweave';
import { Locked } from 'proxyweave/resilience';
import { OnSubscribe } from 'proxyweave/rxjs';
import {
  defer,
  firstValueFrom,
  forkJoin,
  from,
  lastValueFrom,
  map,
  of,
  Subject,
  switchMap,
  timer,
  toArray,
} from 'rxjs';
import { ann, bob, outcomeOf, useSandbox, whoAsks } from '../../aspects/cached/support';

useSandbox();
beforeEach(() => configure({ strict: true }));
afterEach(() => configure({ strict: undefined }));

/** The last value, with the clock run on until it has come. */
async function last<Value>(source: Parameters<typeof lastValueFrom<Value>>[0]) {
  const value = outcomeOf(lastValueFrom(source));
  await jest.advanceTimersByTimeAsync(100);
  return value;
}

class Shop {
  stored = 1;
  isOpen = true;

  @OnSubscribe()
  @Guarded({
    anonymous: true,
    allow(this: Shop) {
      return this.isOpen;
    },
  })
  @Cached()
  price() {
    return timer(1).pipe(map(() => this.stored));
  }

  @OnSubscribe()
  @Cached()
  total() {
    return this.price().pipe(map((price) => 2 * price));
  }

  @OnSubscribe()
  @Evicts({ method: 'price' })
  @Locked()
  raise() {
    return this.price().pipe(
      map((price) => (this.stored = price + 1)),
      switchMap(() => this.price()),
    );
  }

  @OnSubscribe()
  @Cached()
  me() {
    return defer(() => of(whoAsks()));
  }
}

describe('under strict, marked methods that call each other', () => {
  test('follow an eviction', async () => {
    const shop = new Shop();
    expect(await last(shop.total())).toBe(2);
    await last(shop.raise());
    expect(await last(shop.total())).toBe(4);
  });

  test('read their own writes, and take turns', async () => {
    const shop = new Shop();
    await last(shop.price());
    expect(await last(forkJoin([shop.raise(), shop.raise()]))).toEqual([2, 3]);
  });

  test('keep their load, locks and principal past a Subject that is awaited as a promise', async () => {
    const token = new Subject<string>();
    const ready = defer(() => firstValueFrom(token));
    class Patient extends Shop {
      @OnSubscribe()
      @Cached()
      quote() {
        return ready.pipe(switchMap(() => forkJoin([this.price(), this.me()])));
      }
      @OnSubscribe()
      @Locked()
      checkout() {
        return ready.pipe(switchMap(() => this.raise()));
      }
    }
    const shop = new Patient();
    const asAnn = (source: Parameters<typeof last>[0]) => {
      setTimeout(() => runAs(bob, () => token.next('token')), 5);
      return runAs(ann, () => last(source));
    };
    const seen = [await asAnn(shop.quote()), await asAnn(shop.checkout()), await asAnn(shop.quote())];
    expect(seen).toEqual([[1, 'ann'], 2, [2, 'ann']]);
  });

  test('have an inner policy asked again', async () => {
    const shop = new Shop();
    await runAs(ann, () => last(shop.total()));
    shop.isOpen = false;
    expect(await runAs(ann, () => last(shop.total()))).toMatchObject({ code: 'FORBIDDEN' });
  });

  test('go by who subscribes, and not by who called', async () => {
    const me = runAs(ann, () => new Shop().me());
    expect([await runAs(bob, () => last(me)), await runAs(ann, () => last(me))]).toEqual(['bob', 'ann']);
  });
});

test('verify subscribes again, and finds a change that nothing evicted', async () => {
  // The suite's own setup fails a test on any mismatch, so this one is provoked in a copy that it doesn't watch.
  let copy!: typeof import('proxyweave') & typeof import('proxyweave/rxjs');
  jest.isolateModules(() => {
    copy = { ...jest.requireActual('proxyweave'), ...jest.requireActual('proxyweave/rxjs') };
  });
  const onError = jest.fn();
  copy.configure({ verify: true, onError });
  let values = [1, 2];
  const list = { get: () => defer(() => values) };
  const service = copy.proxy(list, { get: [copy.OnSubscribe(), copy.Cached()] });
  for (const second of [2, 2, 5]) {
    values = [1, second];
    expect(await last(service.get())).toBe(2);
  }
  expect(onError.mock.calls).toMatchObject([[{ code: 'CACHE_MISMATCH' }, {}]]);
});

test('`sizeOf` and `onRemove` are given each value', async () => {
  const onRemove = jest.fn();
  class Pages {
    @OnSubscribe()
    @Cached({ maxSize: 5, sizeOf: (page: string) => page.length, onRemove })
    get(...pages: string[]) {
      return from(pages);
    }
  }
  const pages = new Pages();
  await last(pages.get('ab', 'cd').pipe(toArray()));
  await last(pages.get('ef'));
  expect(onRemove.mock.calls).toEqual([
    ['ab', 'full'],
    ['cd', 'full'],
  ]);
});
