// Crosses every aspect with every kind of result, and compares what callers see with what they see undecorated.
import { Readable } from 'node:stream';
import Bluebird from 'bluebird';
import PCancelable from 'p-cancelable';
import { Cached, configure, defineAspect, Evicts, Guarded, Lazy, Logged, runAs, weave } from 'proxyweave';
import { Traced } from 'proxyweave/otel';
import { Batched, CircuitBreaker, Locked, RateLimited, Retry, Timeout } from 'proxyweave/resilience';
import { OnSubscribe } from 'proxyweave/rxjs';
import { lastValueFrom, Observable, toArray } from 'rxjs';
import { drain, useReports } from './support';

const reports = useReports();
const tick = () => new Promise((resolve) => setImmediate(resolve));

/** What a result does when it is set off. It leaves its traces in `events`. */
class Work {
  events: string[] = [];
  fails = false;
  data = 'old';
  writes = false;

  now() {
    if (this.fails) throw new Error('failed');
    if (this.writes) this.data = 'new';
    return 'ab';
  }
  async later() {
    await tick();
    return this.now();
  }
}

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- each kind has a result of its own
type Result = any;

interface Kind {
  make(work: Work): unknown;
  /** Reads a result to its end, as its caller would. */
  read(result: Result): unknown;
  /** Uses what the result has besides its outcome. */
  steer?(result: Result): unknown;
  marked?: boolean;
}

function withCancel<Pending extends object>(work: Work, make: (start: Result) => Pending) {
  let stop!: (error: Error) => void;
  const promise = make((resolve: Result, reject: Result) => void work.later().then(resolve, (stop = reject)));
  return { promise, cancel: () => (work.events.push('cancelled'), stop(new Error('cancelled'))) };
}

class Task extends Promise<unknown> {
  #cancel = () => {};
  onCancel(cancel: () => void) {
    this.#cancel = cancel;
    return this;
  }
  cancel() {
    this.#cancel();
  }
}

class Query {
  private filter = 'all';
  constructor(private readonly work: Work) {}
  where(filter: string) {
    this.filter = filter;
    return this;
  }
  then(onValue: Result, onError: Result) {
    this.work.events.push(`ran on ${this.filter}`);
    return this.work.later().then(onValue, onError);
  }
}

const observable: Kind = {
  make: (work) =>
    new Observable((subscriber) => {
      let done = false;
      const emit = (text: string) => {
        done = true;
        for (const letter of text) subscriber.next(letter);
        subscriber.complete();
      };
      work.later().then(emit, (error) => subscriber.error(error));
      return () => work.events.push(done ? 'completed' : 'left');
    }),
  read: async (result) => lastValueFrom((await result).pipe(toArray())),
  steer: async (result) => (await result).subscribe().unsubscribe(),
};

async function* letters(work: Work) {
  yield* await work.later();
}

const awaited = (result: Result) => result;
const drained = async (result: Result) => drain(await result);
const cancelled = (result: Result) => (result.cancel(), result);

const KINDS = {
  value: { make: (work) => ({ text: work.now() }), read: awaited },
  promise: { make: (work) => work.later(), read: awaited },
  'promise with cancel': {
    make(work) {
      const { promise, cancel } = withCancel(work, (start) => new Promise(start));
      return Object.assign(promise, { cancel });
    },
    read: awaited,
    steer: cancelled,
  },
  'subclass with cancel': {
    make(work) {
      const { promise, cancel } = withCancel(work, (start) => new Task(start));
      return promise.onCancel(cancel);
    },
    read: awaited,
    steer: cancelled,
  },
  'p-cancelable': {
    make: (work) =>
      new PCancelable((resolve, reject, onCancel) => {
        onCancel(() => work.events.push('cancelled'));
        work.later().then(resolve, reject);
      }),
    read: awaited,
    steer: cancelled,
  },
  'lazy thenable': { make: (work) => new Query(work), read: awaited, steer: (query) => query.where('one') },
  Observable: observable,
  'marked Observable': { ...observable, marked: true },
  Response: {
    make: (work) => work.later().then((text) => new Response(text, { status: 201 })),
    read: (result) => result.then(async (response: Response) => [response.status, await response.text()]),
  },
  'Node stream': { make: (work) => Readable.from(letters(work)), read: drained },
  'web stream': {
    make: (work) =>
      new ReadableStream(
        { pull: async (stream) => (stream.enqueue(await work.later()), stream.close()) },
        { highWaterMark: 0 },
      ),
    read: drained,
  },
  iterator: {
    *make(work) {
      yield* work.now();
    },
    read: drained,
  },
  'async iterator': { make: letters, read: drained },
} satisfies Record<string, Kind>;

const logger = () => {};
const Custom = defineAspect({ name: 'Custom', wrap: (next) => (self, args) => next(self, args) });
const ASPECTS = {
  Logged: () => [Logged({ logger, args: true, result: true })],
  Traced: () => [Traced()],
  Guarded: () => [Guarded({ allow: () => true })],
  'Guarded by result': () => [Guarded({ result: () => true })],
  custom: () => [Custom()],
  RateLimited: () => [RateLimited({ limit: 9, window: '1h' })],
  Evicts: () => [Evicts({ method: 'data' })],
  Cached: () => [Cached()],
  'Cached with copy': () => [Cached({ copy: true })],
  Lazy: () => [Lazy()],
  Batched: () => [Batched({ via: 'getAll' })],
  Locked: () => [Locked()],
  Retry: () => [Retry({ delay: 0 })],
  CircuitBreaker: () => [CircuitBreaker()],
  Timeout: () => [Timeout('1m')],
  'all that share nothing': () => [
    Logged({ logger }),
    Guarded(),
    Evicts({ method: 'data' }),
    Locked({ concurrency: 2 }),
    CircuitBreaker(),
    Timeout('1m'),
  ],
};

function serviceOf(kind: Kind, aspects: unknown[]) {
  const work = new Work();
  class Service {
    get(): Result {
      return kind.make(work);
    }
    getAll(ids: unknown[]) {
      return ids.map(() => kind.make(work));
    }
    @Cached()
    data() {
      return work.data;
    }
  }
  const decorators = aspects.length > 0 && kind.marked ? [OnSubscribe(), ...aspects] : aspects;
  return { work, service: new (weave(Service, { get: decorators as never[] }))() };
}

type Use = (kind: Kind, get: () => Result, work: Work) => unknown;
const USES = {
  'one caller': (kind, get) => kind.read(get()),
  'two in turn': async (kind, get) => [await kind.read(get()), await kind.read(get())],
  'two at once': (kind, get) => Promise.all([kind.read(get()), kind.read(get())]),
  'a failure': (kind, get, work) => ((work.fails = true), kind.read(get())),
  steering: async (kind, get, work) => {
    const outcome = await attempt(() => kind.steer?.(get()));
    for (let turn = 0; turn < 3; turn++) await tick();
    return [outcome, work.events];
  },
} satisfies Record<string, Use>;

async function attempt(action: () => unknown) {
  try {
    return await action();
  } catch (error) {
    const { code, message } = error as { code?: string; message: string };
    return `threw ${code ?? message}`;
  }
}

async function seenBy(use: Use, kind: Kind, aspects: unknown[]) {
  const { service, work } = serviceOf(kind, aspects);
  return runAs({ id: 'ann' }, () => attempt(() => use(kind, () => service.get(), work)));
}

type KindName = keyof typeof KINDS;
type AspectName = keyof typeof ASPECTS;
type UseName = keyof typeof USES;

const CACHES: AspectName[] = ['Cached', 'Cached with copy'];
const WAITING: AspectName[] = ['Guarded by result', 'Locked', 'Retry', 'Timeout', 'all that share nothing'];
const CANCELLABLE: KindName[] = ['promise with cancel', 'subclass with cancel', 'p-cancelable'];
const STREAMS: KindName[] = ['Node stream', 'web stream'];
const ITERATORS: KindName[] = ['iterator', 'async iterator'];
const TWICE: UseName[] = ['two in turn', 'two at once'];

/** The cells that aren't just as they are undecorated. */
const EXCEPTIONS: {
  kinds: KindName[];
  aspects: AspectName[];
  /** The code that `onError` hears, once. */
  told?: string;
  /** The uses in which it does. Default: all. */
  toldIn?: UseName[];
  /** What callers see instead, where that differs. */
  sees?: Partial<Record<UseName, unknown>>;
}[] = [
  {
    kinds: CANCELLABLE,
    aspects: [...CACHES, 'Lazy', 'Batched', 'Retry'],
    told: 'NOT_CANCELLABLE',
    sees: { steering: [expect.stringMatching(/cancel is not a function/), []] },
  },
  { kinds: CANCELLABLE, aspects: ['Locked'], told: 'NOT_CANCELLABLE', toldIn: ['two at once'] },
  { kinds: ['lazy thenable'], aspects: WAITING, sees: { steering: ['threw NOT_CHAINABLE', []] } },
  // A cache and a batch give a plain promise, with nothing added to a hit.
  {
    kinds: ['lazy thenable'],
    aspects: [...CACHES, 'Batched'],
    sees: { steering: [expect.stringMatching(/where is not a function/), ['ran on all']] },
  },
  { kinds: ['Observable'], aspects: [...WAITING, 'Evicts', 'Batched', 'CircuitBreaker'], told: 'UNMARKED_OBSERVABLE' },
  // A batch is for all its callers, so it goes on.
  { kinds: ['marked Observable'], aspects: ['Batched'], sees: { steering: [undefined, ['completed']] } },
  { kinds: STREAMS, aspects: CACHES, told: 'CACHE_READ_ONCE', toldIn: TWICE },
  {
    kinds: ITERATORS,
    aspects: CACHES,
    told: 'CACHE_READ_ONCE',
    toldIn: TWICE,
    sees: { 'two at once': [['a'], ['b']] },
  },
];

/** A lazy member is a field that is filled late: every reader gets its one object. */
const isOneObject = (kind: KindName, aspect: AspectName) =>
  aspect === 'Lazy' && ['Response', ...STREAMS, ...ITERATORS].includes(kind);

const entriesOf = <Table extends object>(table: Table) => Object.entries(table) as [keyof Table, Table[keyof Table]][];

describe.each(entriesOf(KINDS))('%s', (kindName, kind: Kind) => {
  test.each(entriesOf(ASPECTS))('under %s', async (aspectName, aspects) => {
    const exception = EXCEPTIONS.find((one) => one.kinds.includes(kindName) && one.aspects.includes(aspectName));
    for (const strict of [false, true]) {
      configure({ strict });
      for (const [useName, use] of entriesOf(USES)) {
        if (isOneObject(kindName, aspectName) && TWICE.includes(useName)) {
          const { service } = serviceOf(kind, aspects());
          expect(await service.get()).toBe(await service.get());
          continue;
        }
        const expected = exception?.sees?.[useName] ?? (await seenBy(use, kind, []));
        const isTold = exception?.told !== undefined && (exception.toldIn?.includes(useName) ?? true);
        reports.length = 0;
        const seen = await seenBy(use, kind, aspects());
        expect([strict, useName, seen, reports]).toEqual([strict, useName, expected, isTold ? [exception.told] : []]);
      }
    }
  });

  if (kindName === 'Observable') return;
  test('evicts when its write has landed, though a reader came between', async () => {
    const { service, work } = serviceOf(kind, ASPECTS.Evicts());
    work.writes = true;
    service.data();
    const result = service.get();
    service.data();
    await kind.read(result);
    expect(service.data()).toBe('new');
  });
});

test("Bluebird's promise keeps its `cancel` under @Evicts, and its other methods are refused with the fix", async () => {
  const Cancellable = Bluebird.getNewLibraryCopy();
  Cancellable.config({ cancellation: true });
  const made: Bluebird<string>[] = [];
  const make = (work: Work) => made[made.push(Cancellable.resolve(work.later())) - 1];
  const { service } = serviceOf({ make, read: awaited }, ASPECTS.Evicts());
  const result = service.get();
  expect(() => result.tap()).toThrow('Call tap() inside the method');
  expect(await result).toBe('ab');
  const cancelled = service.get();
  cancelled.cancel();
  await expect(cancelled).rejects.toBeInstanceOf(Cancellable.CancellationError);
  expect(made.map((promise) => promise.isCancelled())).toEqual([false, true]);
});
