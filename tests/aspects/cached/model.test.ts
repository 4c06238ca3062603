import fc from 'fast-check';
import { AsyncLocalStorage } from 'node:async_hooks';
import { Cached, configure, currentPrincipal, Evicts, type Principal, registry, runAs } from 'proxyweave';
import { ann, bob, settle, useSandbox } from './support';

// Random histories run against two cached members. The model is the list of all loads, with when each ran and when
// it was first evicted; every rule below is a question about that list.

useSandbox();

const MEMBERS = ['first', 'second'] as const;
const USERS = [undefined, ann, bob, { ...ann, roles: [] }];
const tagsOf = (key: number) => [`key:${key}`, key === 0 ? 'zero' : 'positive'];

const aMember = fc.constantFrom(MEMBERS[0], ...MEMBERS);
const aKey = fc.constantFrom(0, 0, 1, 2);
const step = <Type extends string, Fields>(
  weight: number,
  type: Type,
  fields: { [Name in keyof Fields]: fc.Arbitrary<Fields[Name]> },
) => ({
  weight,
  arbitrary: fc.record(fields).map((values) => ({ type, ...(values as Fields) })),
});

const aStep = fc.oneof(
  step(14, 'call', { member: aMember, key: aKey }),
  step(9, 'finish', { pick: fc.nat(5), fails: fc.constantFrom(false, false, true) }),
  step(2, 'consult', { pick: fc.nat(5) }),
  step(4, 'become', { user: fc.nat(USERS.length - 1) }),
  step(4, 'wait', { ms: fc.constantFrom(1, 49, 50, 99, 100) }),
  step(3, 'evict', { member: aMember, key: aKey, by: fc.constantFrom('key', 'write', 'member', 'class', 'tag') }),
);

const aSetup = fc.record({
  ttl: fc.constantFrom(100, 100, 0, Infinity),
  staleWhileRevalidate: fc.constantFrom(0, 100),
  staleIfError: fc.constantFrom(0, 50, 200),
  max: fc.constantFrom(Infinity, Infinity, 2),
  per: fc.constantFrom(undefined, undefined, 'principal' as const),
  scope: fc.constantFrom('instance' as const, 'class' as const),
  copy: fc.boolean(),
  /** When loads consult the principal. With 'sometimes', only when a step says so. */
  consults: fc.constantFrom('never', 'first', 'last', 'sometimes'),
  source: fc.constantFrom('runAs', 'configure'),
  keys: fc.constantFrom('primitive', 'object'),
});

type Drawn<Arbitrary> = Arbitrary extends fc.Arbitrary<infer Value> ? Value : never;
type Setup = Drawn<typeof aSetup>;
type Step = Drawn<typeof aStep>;

interface Request {
  member: (typeof MEMBERS)[number];
  key: number;
  user: Principal | undefined;
  /** The number of the step in which it began. */
  began: number;
}

interface Load extends Request {
  starter: Call;
  personal: boolean;
  ended?: number;
  /** The time at which it ended. */
  arrived?: number;
  failed?: boolean;
  evicted?: number;
  consult(): void;
  finish(fails: boolean): void;
}

interface Call extends Request {
  answered?: number;
  /** The load whose outcome it got. */
  from?: Load;
  failed?: boolean;
}

const requests = new AsyncLocalStorage<Call>();

/** The cache under test, and the record of all that has happened to it. */
class History {
  readonly loads: Load[] = [];
  readonly calls: Call[] = [];
  readonly crashes: unknown[] = [];
  readonly service;
  now = 0;
  user: Principal | undefined = undefined;

  constructor(readonly setup: Setup) {
    const { consults: _consults, source, keys: _keys, ...options } = setup;
    configure({ principal: source === 'configure' ? () => requests.getStore()?.user : undefined });
    const load = this.load.bind(this);
    const keyIn = (argument: unknown) => (typeof argument === 'number' ? argument : (argument as { key: number }).key);

    @Cached({ ...options, tags: (argument: unknown) => tagsOf(keyIn(argument)), only: MEMBERS })
    class Service {
      first(argument: unknown) {
        return load('first', keyIn(argument));
      }
      second(argument: unknown) {
        return load('second', keyIn(argument));
      }
      @Evicts({ method: MEMBERS, args: (argument) => [argument] })
      write(_argument: unknown) {}
    }
    this.service = new Service();
  }

  get running() {
    return this.loads.filter((load) => load.ended === undefined);
  }

  /** The loads whose outcome could be meant for a request. */
  loadsFor({ member, key, user }: Request) {
    return this.loads.filter(
      (load) => load.member === member && load.key === key && (!load.personal || load.user === user),
    );
  }

  async take(step: Step) {
    this.now++;
    const { running } = this;
    if (step.type === 'call') this.call(step.member, step.key);
    if (step.type === 'become') this.user = USERS[step.user];
    if (step.type === 'wait') jest.advanceTimersByTime(step.ms);
    if (step.type === 'evict') this.evict(step);
    if (step.type === 'finish') running[step.pick % running.length]?.finish(step.fails);
    if (step.type === 'consult' && this.setup.consults === 'sometimes') running[step.pick % running.length]?.consult();
    await settle();
  }

  private argumentFor(key: number) {
    return this.setup.keys === 'object' ? { key } : key;
  }

  private within<T>(call: Call, body: () => T) {
    // The store also tells the model which call starts a load, without the cache seeing the look.
    return requests.run(call, () => (this.setup.source === 'runAs' ? runAs(call.user, body) : body()));
  }

  private call(member: Request['member'], key: number) {
    const call: Call = { member, key, user: this.user, began: this.now };
    this.calls.push(call);
    const hear = (failed: boolean) => (outcome: { id: number }) => {
      if (this.loads[outcome?.id] === undefined) this.crashes.push(outcome);
      else Object.assign(call, { answered: this.now, from: this.loads[outcome.id], failed });
    };
    this.within(call, () => this.service[member](this.argumentFor(key))).then(hear(false), hear(true));
  }

  private async load(member: Request['member'], key: number) {
    const { consults, per } = this.setup;
    const outcome = { id: this.loads.length };
    const starter = requests.getStore()!;
    const look = AsyncLocalStorage.bind(currentPrincipal);
    const fails = await new Promise((finish) => {
      const load: Load = {
        member,
        key,
        starter,
        user: starter.user,
        began: this.now,
        personal: per === 'principal' || consults === 'first' || consults === 'last',
        consult() {
          load.personal = true;
          if (look() !== load.user) throw new Error('a load ran as another principal');
        },
        finish: (failed) => {
          if (consults === 'last') load.consult();
          Object.assign(load, { ended: this.now, arrived: Date.now(), failed });
          finish(failed);
        },
      };
      this.loads.push(load);
      if (consults === 'first') load.consult();
    });
    if (fails) throw outcome;
    return outcome;
  }

  private evict({ by, member, key }: Step & { type: 'evict' }) {
    const { service } = this;
    const tag = tagsOf(key)[member === 'first' ? 0 : 1]!;
    const ways: Record<typeof by, [evict: () => unknown, reaches: (load: Load) => boolean]> = {
      key: [
        () => registry.evict(service, member, [this.argumentFor(key)]),
        (load) => load.member === member && load.key === key,
      ],
      write: [() => service.write(this.argumentFor(key)), (load) => load.key === key],
      member: [() => registry.evict(service, member), (load) => load.member === member],
      class: [() => registry.evict(service.constructor), () => true],
      tag: [() => registry.evictTags(tag), (load) => tagsOf(load.key).includes(tag)],
    };
    this.within({ member, key, user: this.user, began: this.now }, ways[by][0]);
    for (const load of this.loads.filter(ways[by][1])) load.evicted ??= this.now;
  }

  /** How long ago a load's value expired. */
  overdue(load: Load) {
    return Date.now() - load.arrived! - this.setup.ttl;
  }

  /** The values that an unbounded cache holds: for each entry, the latest that no eviction has reached. */
  get held() {
    const values = this.loads.filter((load) => load.failed === false && load.evicted === undefined);
    return values.filter(
      (load) => !this.loadsFor(load).some((other) => values.includes(other) && other.ended! > load.ended!),
    );
  }
}

/** What is wrong with the answer that a call has just got, if anything. */
function wrongAnswer(history: History, call: Call): string | undefined {
  const { staleWhileRevalidate, staleIfError } = history.setup;
  const from = call.from!;
  if (from.member !== call.member || from.key !== call.key) return "served another key's value";
  if (from.personal && from.user !== call.user) return "served another principal's value";
  // A load that ends now was in flight, and is owed to those who called before its eviction.
  if (from.ended === history.now) return from.evicted! < call.began ? 'served an evicted value' : undefined;
  if (from.failed) return 'served an old failure';
  if (from.evicted !== undefined) return 'served an evicted value';
  const loadFailed = history.loadsFor(call).some((load) => load.failed && load.ended === history.now);
  const allowed = Math.max(staleWhileRevalidate, loadFailed ? staleIfError : 0);
  return history.overdue(from) < allowed ? undefined : 'served an expired value';
}

/** Plays a history to its end. `watch` is called before each step, and what it returns after. */
async function play(setup: Setup, steps: Step[], watch: (history: History, step: Step) => () => void) {
  const history = new History(setup);
  const take = async (step: Step) => {
    const check = watch(history, step);
    await history.take(step);
    if (history.crashes.length > 0) throw new Error(`a call crashed: ${String(history.crashes[0])}`);
    check();
  };
  for (const step of steps) await take(step);
  while (history.running.length > 0) await take({ type: 'finish', pick: 0, fails: false });
  expect(history.calls.filter((call) => call.answered === undefined)).toEqual([]);
  return history;
}

const someSteps = fc.array(aStep, { maxLength: 90, size: 'max' });
const runs = { seed: Number(process.env.MODEL_SEED ?? 2718), numRuns: Number(process.env.MODEL_RUNS ?? 300) };
const TIME_LIMIT = 200 * runs.numRuns;

test(
  "nobody gets an evicted or expired value, or another principal's",
  async () => {
    const seen = new Set<string>();
    const watch = (history: History) => () => {
      for (const call of history.calls.filter(({ answered }) => answered === history.now)) {
        const wrong = wrongAnswer(history, call);
        if (wrong !== undefined) throw new Error(`${wrong} to the call of step ${call.began}`);
        const { ended, evicted, personal } = call.from!;
        const waited = call.began < history.now;
        if (ended === history.now) seen.add(call.failed ? 'failure' : evicted ? 'overtaken load' : 'load');
        else if (history.overdue(call.from!) >= 0) seen.add(waited ? 'stale after failure' : 'stale during refresh');
        else seen.add(personal ? 'personal hit' : 'shared hit');
      }
    };
    await fc.assert(
      fc.asyncProperty(aSetup, someSteps, async (setup, steps) => {
        const history = await play(setup, steps, watch);
        for (const member of MEMBERS) {
          const { calls, executions, errors, hits, misses, joined, size } = registry.stats(history.service, member);
          const loads = history.loads.filter((load) => load.member === member);
          const made = history.calls.filter((call) => call.member === member);
          const prompt = made.filter((call) => call.answered === call.began);
          const refreshes = loads.filter((load) => load.starter.answered === load.began);
          expect({ calls, executions, errors, misses, hits }).toEqual({
            calls: made.length,
            executions: loads.length,
            errors: loads.filter((load) => load.failed).length,
            misses: loads.length - refreshes.length,
            hits: made.length - misses,
          });
          expect(joined).toBeLessThanOrEqual(hits - prompt.length);
          expect(size).toBeLessThanOrEqual(setup.max);
        }
      }),
      { ...runs, includeErrorInReport: true },
    );
    // The histories must reach every kind of answer, or passing would mean little.
    expect([...seen].sort()).toEqual([
      'failure',
      'load',
      'overtaken load',
      'personal hit',
      'shared hit',
      'stale after failure',
      'stale during refresh',
    ]);
  },
  TIME_LIMIT,
);

test(
  'an unbounded cache serves all that it may, loads no more than it must, and counts what it holds',
  async () => {
    const predictable = aSetup
      .filter(({ consults }) => consults !== 'sometimes')
      .map((setup) => ({ ...setup, max: Infinity }));
    await fc.assert(
      fc.asyncProperty(predictable, someSteps, async (setup, steps) => {
        const { staleWhileRevalidate, staleIfError } = setup;
        let evictions = 0;
        await play(setup, steps, (history, step) => {
          const isUseful = (load: Load) => history.overdue(load) < Math.max(staleWhileRevalidate, staleIfError);
          const heldBefore = history.held;
          const loadsBefore = history.loads.length;
          const heldFor = (call: Call) => history.loadsFor(call).find((load) => heldBefore.includes(load));
          const liveLoadsFor = (request: Request) =>
            history.loadsFor(request).filter((load) => !load.ended && !load.evicted);
          return () => {
            const call = history.calls.at(-1)!;
            const value = step.type === 'call' ? heldFor(call) : undefined;
            if (value && history.overdue(value) < staleWhileRevalidate) {
              expect(call.from).toBe(value);
              if (history.overdue(value) < 0) expect(history.loads.length).toBe(loadsBefore);
              else expect(liveLoadsFor(call)).toHaveLength(1);
            }
            for (const load of history.running)
              if (liveLoadsFor(load).length > 1) throw new Error('two loads for one entry');
            for (const failed of history.calls.filter((each) => each.failed && each.answered === history.now)) {
              const spare = heldFor(failed);
              if (spare && !failed.from!.evicted)
                expect(staleIfError > 0 && history.overdue(spare) < staleIfError).toBe(false);
            }
            evictions += heldBefore.filter((load) => load.evicted === history.now && isUseful(load)).length;
            if (step.type !== 'evict' && step.type !== 'finish') return;
            const owner = setup.scope === 'class' ? history.service.constructor : history.service;
            const [first, second] = MEMBERS.map((member) => registry.stats(owner as typeof history.service, member));
            expect([first!.size! + second!.size!, first!.evictions + second!.evictions]).toEqual([
              history.held.filter(isUseful).length,
              evictions,
            ]);
          };
        });
      }),
      { ...runs, includeErrorInReport: true },
    );
  },
  TIME_LIMIT,
);
