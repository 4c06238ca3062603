import { AsyncLocalStorage } from 'node:async_hooks';
import {
  AccessDeniedError,
  addTags,
  configure,
  currentPrincipal,
  inTransaction,
  type Principal,
  registry,
  runAs,
  unload,
} from 'proxyweave';
import { TimeoutError } from 'proxyweave/resilience';
import { type Call, type Context, History, type Run, type Target, type Transaction, type Write } from './history';
import type { Action, Place, Policy, Program, Reader, Step, User, Writer } from './program';
import { MONEY, USERS, withKey } from './program';
import { follows, names } from './rules';
import type { Scheduler } from './scheduler';
import { type Behaviour, defineService, type Service } from './service';

/** What a reader returns. */
interface Value {
  readonly id: number;
  /** The lowest balance that went into it, by way of members that follow. */
  balance?: number;
  late?: Promise<unknown>;
  /** Under `copy`, each caller adds one. */
  readonly marks?: number[];
  /** All that `verify` can see: the version of the run's own data, then the content of the values that it follows. */
  readonly content?: Record<string, unknown>;
}

/** Where steps are taken, and the value that they go into. */
interface Site {
  readonly context: Context;
  readonly member?: string;
  readonly object: number;
  readonly key: number;
  readonly value: Value;
}

/** Steps under way. It yields what it waits for, so that the same code serves sync and async bodies. */
type Work<T = void> = Generator<unknown, T, unknown>;
type StepOf<Kind> = Step & { do: Kind };

class Failure extends Error {
  constructor(readonly status?: number) {
    super('The body failed.');
  }
}

class CallbackFailure extends Error {}

const codeOf = (error: unknown): unknown => (error as { code?: unknown } | undefined)?.code;

const isExpected = (error: unknown): boolean =>
  codeOf(error) === 'VERIFY_ENDED' || [Failure, AccessDeniedError, TimeoutError].some((Kind) => error instanceof Kind);

const TELLERS: Record<string, Writer> = {
  decorated: { name: 'deposit', async: true, evicts: { tag: MONEY }, locked: true, steps: [] },
  plain: { name: 'depositByHand', async: true, evicts: {}, locked: true, steps: [] },
};

/** The application's own context, which the library can't see. Every body learns its user from it. */
const contexts = new AsyncLocalStorage<Context>();

/** Where the running code is: its user, its writes, and the call that it was reached by. */
export const currentContext = (): Context => contexts.getStore()!;

/** It has every field, so that all copies have one shape, and are quick to make. */
function outermost(user: User): Context {
  return { user, transaction: undefined, writes: [], run: undefined, isLate: false, call: undefined };
}

function finishSync<T>(work: Work<T>): T {
  const { done, value } = work.next();
  if (!done) throw new SyntaxError('A sync body waits.');
  return value;
}

async function finish<T>(work: Work<T>): Promise<T> {
  let state = work.next();
  while (!state.done) {
    let resumed: () => typeof state;
    try {
      const result = await state.value;
      resumed = () => work.next(result);
    } catch (error) {
      resumed = () => work.throw(error);
    }
    state = resumed();
  }
  return state.value;
}

class Interpreter implements Behaviour {
  readonly history: History;
  private readonly Service: ReturnType<typeof defineService>;
  private readonly objects: Service[];
  private readonly broken = new Map<string | undefined, number | undefined>();
  private readonly failedRuns = new WeakMap<object, Run>();
  private balance = 0;

  constructor(
    private readonly program: Program,
    private readonly scheduler: Scheduler,
  ) {
    this.history = new History(program, this.scheduler);
    const tellers = JSON.stringify(program.schedule).includes('deposit') ? Object.values(TELLERS) : [];
    this.Service = defineService(program.readers, [...program.writers, ...tellers], this);
    this.objects = [0, 1].map((index) => new this.Service(index));
  }

  async runSchedule(): Promise<void> {
    const { scheduler, program } = this;
    for (const action of program.schedule) await this.act(action);
    await scheduler.finish(() => this.history.requests.every(({ end }) => end !== Infinity));
    // So that every value leaves its cache.
    for (const { name, cache } of program.readers) {
      if (cache) for (const object of this.objects) void registry.evict(object, name);
    }
    this.history.counters = program.readers
      .filter(({ cache }) => cache)
      .flatMap((reader) => this.objects.map((object) => registry.stats(object, reader.name)));
  }

  onError(error: unknown): void {
    if (error instanceof CallbackFailure) this.history.callbackErrors.reported++;
    else this.tolerate(error);
  }

  read(reader: Reader, object: number, key: number): unknown {
    const work = this.runBody(this.beginRun(reader, object, key));
    return reader.async ? finish(work) : finishSync(work);
  }

  async readMany(reader: Reader, object: number, keys: number[]): Promise<unknown[]> {
    const batch = keys.map((key) => this.beginRun(reader, object, key));
    for (const run of batch) run.batch = batch;
    const items = batch.map((run) => finish(this.runBody(run)));
    const outcomes = Promise.all(items.map((item) => item.catch((error) => error)));
    // No caller has an answer before the whole batch has.
    void outcomes.then(() => batch.forEach((run) => this.end(run)));
    return reader.batched === 'promises' ? items : outcomes;
  }

  write(writer: Writer, object: number, key: number, [write, work]: [Write, (site: Site) => Work]): unknown {
    const { scheduler, history } = this;
    const body = (write.body = this.span());
    if (writer.locked) history.lockEntries.push(body.start);
    const context = { ...write.context, writes: [...write.context.writes, write] };
    const change = (): void => this.change(context, write.targets);
    function* run(): Work {
      try {
        change();
        yield* work({ context, member: writer.name, object, key, value: { id: -1 } });
      } finally {
        body.end = scheduler.next();
      }
    }
    return writer.async ? finish(run()) : finishSync(run());
  }

  judge(reader: Reader, policy: Policy, principal: Principal, subject: Value | number): boolean | Promise<boolean> {
    const { history, scheduler } = this;
    const user = (Object.keys(USERS) as User[]).find((name) => USERS[name] === principal)!;
    const judged = typeof subject === 'object' ? history.runs[subject.id] : undefined;
    const key = judged?.key ?? (subject as number | undefined) ?? 0;
    const call = contexts.getStore()?.call;
    const decide = (): boolean => {
      const verdict = history.admits({ reader, key }, policy, user, scheduler.next());
      // Otherwise it is being asked again, for a member further out.
      if (call?.reader === reader) Object.assign(call, { answer: judged }).verdicts[policy] = verdict;
      return verdict;
    };
    return reader.guard![policy] === 'async' ? scheduler.pause().then(decide) : decide();
  }

  onRemove({ cache }: Reader, { id }: Value, cause: string): void {
    const { history, scheduler } = this;
    const run = history.runs[id]!;
    run.removals.push({ at: scheduler.next(), ms: scheduler.ms, cause });
    const context = outermost('anonymous');
    finishSync(this.steps(cache!.onRemove!.steps, { context, object: run.object, key: run.key, value: { id: -1 } }));
    if (!cache!.onRemove!.throws) return;
    history.callbackErrors.thrown++;
    throw new CallbackFailure();
  }

  private act(action: Action): Promise<void> | void {
    const { scheduler, history, broken } = this;
    switch (action.do) {
      case 'start':
        this.request(action.user, action.steps);
        return scheduler.run(action.turns);
      case 'resume':
        scheduler.resume(action.which);
        return scheduler.run(action.turns);
      case 'resumeAll':
        return scheduler.resumeAll();
      case 'wait':
        return scheduler.wait(action.ms);
      case 'flip':
        return void history.flips.push({ ...action, at: scheduler.next() });
      case 'break':
        if (!broken.delete(action.member)) broken.set(action.member, action.status);
    }
  }

  private request(user: User, steps: Step[]): void {
    const context = outermost(user);
    const span = this.span();
    this.history.requests.push(span);
    const run = (): Promise<void> => finish(this.steps(steps, { context, object: 0, key: 0, value: { id: -1 } }));
    void contexts
      .run(context, () => (this.program.configuredPrincipal ? run() : runAs(USERS[user], run)))
      .catch((error) => this.tolerate(error))
      .then(() => (span.end = this.scheduler.next()));
  }

  private span(): { start: number; end: number } {
    return { start: this.scheduler.next(), end: Infinity };
  }

  private end(span: Run | Call): void {
    span.end = this.scheduler.next();
    span.endMs = this.scheduler.ms;
  }

  private tolerate(error: unknown): void {
    if (!isExpected(error)) this.history.surprises.push(error);
  }

  private beginRun(reader: Reader, object: number, key: number): Run {
    const { runs } = this.history;
    const run: Run = {
      id: runs.length,
      reader,
      object,
      key,
      context: contexts.getStore()!,
      start: this.scheduler.next(),
      end: Infinity,
      endMs: Infinity,
      failure: undefined,
      calls: [],
      looks: [],
      addedTags: [],
      removals: [],
      batch: [],
    };
    run.batch = [run];
    runs.push(run);
    return run;
  }

  private valueOf(run: Run): Value {
    const { id, reader } = run;
    if (!this.program.verify) return reader.cache?.copy ? { id, marks: [] } : { id };
    const version = this.history.changes.filter((target) =>
      names(target, { reader, object: run.object, key: run.key }),
    ).length;
    // These two tell runs apart, so they are hidden from the comparison.
    return Object.defineProperties(
      { content: { version } },
      { id: { value: id }, balance: { writable: true } },
    ) as never;
  }

  /** Changes the data that some entries are made from, as of the commit if it is in a transaction. */
  private change({ transaction, run }: Context, targets: readonly Target[]): void {
    // An eviction by a load doesn't overtake that load, so it can't stand for a write.
    if (run !== undefined) return;
    if (transaction?.closed !== Infinity) this.history.changes.push(...targets);
    // A lazy value isn't unloaded again after the commit.
    else transaction.changes.push(...targets.filter((target) => 'tag' in target || !target.reader.lazy));
  }

  private *runBody(run: Run): Work<Value> {
    const { reader, object, key } = run;
    const value = this.valueOf(run);
    const context = { ...run.context, run, isLate: false, call: undefined };
    try {
      yield* this.steps(reader.steps, { context, member: reader.name, object, key, value });
      return value;
    } catch (cause) {
      this.tolerate(cause);
      // An error of its own, so that whoever gets it can tell which run it came from.
      const isDenial = cause instanceof AccessDeniedError;
      const { status } = cause as Failure;
      const error = isDenial ? new AccessDeniedError(cause.code, cause.message) : new Failure(status);
      run.failure = { isRefusal: isDenial || (this.program.mode === 'strict' && status === 403) };
      this.failedRuns.set(error, run);
      throw error;
    } finally {
      this.end(run);
    }
  }

  private *steps(steps: Step[], site: Site): Work {
    for (const step of steps) yield* this.step(step, site);
  }

  private *step(step: Step, site: Site): Work {
    const { scheduler } = this;
    const { context, value } = site;
    const isLate = context.isLate ?? false;
    switch (step.do) {
      case 'call':
      case 'has':
      case 'refresh':
        return yield* this.call(step as StepOf<'call'>, site);
      case 'write': {
        const writer = this.program.writers.find(({ name }) => name === step.member);
        return writer && (yield* this.callWriter(writer, step, site, (inner) => this.steps(writer.steps, inner)));
      }
      case 'evict':
      case 'unload':
      case 'evictTag':
        return this.evict(step as StepOf<'evict'>, site);
      case 'addTag': {
        if (context.run!.reader.cache === undefined) return;
        const tag = withKey(step.tag, site.key);
        context.run!.addedTags.push({ tag, at: scheduler.next(), isLate });
        return addTags(tag);
      }
      case 'pause':
        return void (yield scheduler.pause());
      case 'look':
        context.run!.looks.push({ at: scheduler.next(), isLate });
        if (currentPrincipal() !== USERS[context.user]) throw new Error(`The principal isn't ${context.user}.`);
        return;
      case 'readBalance':
        value.balance = Math.min(value.balance ?? Infinity, this.balanceIn(context));
        return;
      case 'mayFail':
        if (this.broken.has(site.member)) throw new Failure(this.broken.get(site.member));
        return;
      case 'together': {
        const all = step.steps.map((each) => finish(this.step(each, site)));
        return void (yield Promise.allSettled(all).then(() => Promise.all(all)));
      }
      case 'late': {
        // A plain method's promise would not be inside its caller's result.
        const { cache, lazy, batched } = context.run!.reader;
        if (!(cache ?? lazy ?? batched)) return;
        const lateSite = { ...site, context: { ...context, isLate: true }, value: { id: -1 } };
        value.late = finish(this.steps(step.steps, lateSite)).catch((error) => this.tolerate(error));
        return;
      }
      case 'transaction':
        return yield* this.transaction(site, step.rollsBack, (inner) => this.steps(step.steps, inner));
      case 'deposit':
        return yield* this.deposit(step, site);
    }
  }

  private *call(step: StepOf<'call'>, site: Site): Work {
    const { history, scheduler } = this;
    const reader = this.program.readers.find(({ name }) => name === step.member);
    if (reader === undefined) return;
    const kind: string = step.do;
    const { name } = reader;
    const object = step.object ?? site.object;
    const key = reader.lazy ? 0 : (step.key ?? site.key);
    const service = this.objects[object]!;
    const context = step.as ? { ...site.context, user: step.as } : site.context;
    const wasHeld = kind === 'has' ? this.has(service, name, key) : undefined;
    const call: Call = {
      reader,
      object,
      key,
      context,
      start: scheduler.next(),
      end: Infinity,
      startMs: scheduler.ms,
      endMs: Infinity,
      isAsOther: step.as !== undefined,
      isRefresh: kind === 'refresh',
      wasHeld,
      verdicts: {},
      answer: undefined,
      isDenied: false,
      gotMarks: 0,
    };
    history.calls.push(call);
    context.run?.calls.push(call);
    const invoke = (): unknown =>
      call.isRefresh ? registry.refresh(service, name, [key]) : reader.lazy ? service[name]!() : service[name]!(key);
    let value: Value;
    try {
      const outcome = contexts.run({ ...context, call }, () => (step.as ? runAs(USERS[step.as], invoke) : invoke()));
      value = (reader.async || call.isRefresh ? yield outcome : outcome) as Value;
      call.answer = history.runs[value.id]!;
      if (value.marks) call.gotMarks = value.marks.push(call.start) - 1;
    } catch (error) {
      const failed = this.failedRuns.get(error as object);
      if (failed !== undefined) call.answer = failed;
      else if (error instanceof AccessDeniedError) call.isDenied = true;
      else if (codeOf(error) !== 'VERIFY_ENDED') history.surprises.push(error);
      if (step.catches || kind !== 'call') return;
      throw error;
    } finally {
      this.end(call);
    }
    this.takeIn(site, step, value);
    if (step.awaitsLate) yield value.late;
  }

  /** Adds to a value what it may take from another, and still be evicted when that changes. */
  private takeIn({ context, value: outer }: Site, step: StepOf<'call'>, value: Value): void {
    const caller = context.run?.reader;
    if (caller !== undefined && !follows(this.history, caller)) return;
    if (value.balance !== undefined) outer.balance = Math.min(outer.balance ?? Infinity, value.balance);
    // What may fail and be caught differs from run to run, and so do the members that each instance calls.
    const isSteady = !step.catches && caller?.cache?.scope !== 'class';
    if (outer.content && isSteady) outer.content[JSON.stringify(step)] = value.content;
  }

  private has(service: Service, name: string, key: number): boolean {
    const state = (): string => {
      const { hits, misses } = registry.stats(service, name);
      return [hits, misses, this.history.runs.length].join();
    };
    const before = state();
    const isHeld = registry.has(service, name, [key]);
    if (state() !== before) throw new Error('registry.has() loaded or counted.');
    return isHeld;
  }

  private evict(step: StepOf<'evict' | 'unload' | 'evictTag'>, site: Site): void {
    const make = (target: Target, evict: () => unknown): void => {
      const eviction = { target, context: site.context, ...this.span() };
      this.history.evictions.push(eviction);
      this.change(site.context, [target]);
      const done = evict();
      const end = (): number => (eviction.end = this.scheduler.next());
      if (this.program.hasStore) void Promise.resolve(done).then(end);
      else end();
    };
    if ('tag' in step) return make({ tag: step.tag }, () => registry.evictTags(step.tag));
    const { member, object = site.object, key = site.key } = step;
    const reader = this.program.readers.find(({ name }) => name === member);
    const service = this.objects[object]!;
    if (reader === undefined) return;
    if (step.do !== 'evict') make({ reader, object }, () => unload(service, member));
    else if (step.by === 'key') make({ reader, object, key }, () => registry.evict(service, member, [key]));
    else if (step.by === 'member') make({ reader, object }, () => registry.evict(service, member));
    else make({ reader }, () => registry.evict(this.Service, member));
  }

  private *callWriter(writer: Writer, place: Partial<Place>, site: Site, work: (site: Site) => Work): Work {
    const { object = site.object, key = site.key } = place;
    const { member, byKey, tag } = writer.evicts;
    const reader = this.program.readers.find(({ name }) => name === member);
    const targets: Target[] = [];
    if (reader !== undefined) targets.push({ reader, object, key: byKey && key });
    if (tag !== undefined) targets.push({ tag: withKey(tag, key) });
    const write: Write = { writer, targets, context: site.context, ...this.span() };
    this.history.writes.push(write);
    try {
      const outcome = contexts.run(site.context, () => this.objects[object]![writer.name]!(key, [write, work]));
      if (writer.async) yield outcome;
    } catch (error) {
      this.tolerate(error);
    } finally {
      write.end = this.scheduler.next();
    }
  }

  private balanceIn({ transaction }: Context): number {
    return (transaction?.closed === Infinity ? transaction.balance : undefined) ?? this.balance;
  }

  private *transaction(site: Site, rollsBack: boolean | undefined, work: (site: Site) => Work): Work {
    const own: Transaction = { ...this.span(), closed: Infinity, changes: [] };
    const context = { ...site.context, transaction: site.context.transaction ?? own };
    try {
      yield inTransaction(async () => {
        try {
          await finish(work({ ...site, context }));
          if (rollsBack) throw new Failure();
          this.balance = own.balance ?? this.balance;
          this.history.changes.push(...own.changes);
        } finally {
          own.closed = this.scheduler.next();
        }
      });
    } catch (error) {
      this.tolerate(error);
    } finally {
      own.end = this.scheduler.next();
    }
  }

  private *deposit({ member, evicts }: StepOf<'deposit'>, site: Site): Work {
    const teller = evicts === 'by decorator' ? TELLERS.decorated! : TELLERS.plain!;
    const addOne = (inner: Site): Work => this.addOne(member, inner, { evicts: evicts !== 'by decorator' });
    yield* this.callWriter(teller, {}, site, (inner) =>
      evicts === 'in a transaction' ? this.transaction(inner, false, addOne) : addOne(inner),
    );
  }

  private *addOne(member: string, site: Site, { evicts }: { evicts: boolean }): Work {
    const { context, value } = site;
    yield* this.call({ do: 'call', member, catches: true }, site);
    const seen = value.balance ?? this.balance;
    yield this.scheduler.pause();
    this.history.deposits.push({ at: this.scheduler.next(), seen, actual: this.balance });
    if (context.transaction === undefined) this.balance = seen + 1;
    else context.transaction.balance = seen + 1;
    if (evicts) this.evict({ do: 'evictTag', tag: MONEY }, site);
    if (context.transaction !== undefined) yield this.scheduler.pause();
  }
}

/** Runs a program, and gives what it saw. */
export async function interpret(program: Program, scheduler: Scheduler): Promise<History> {
  const interpreter = new Interpreter(program, scheduler);
  configure({
    follow: program.mode === 'follow' || undefined,
    strict: program.mode === 'strict',
    principal: program.configuredPrincipal && (() => USERS[contexts.getStore()?.user ?? 'anonymous']),
    verify: program.verify,
    onError: (error) => interpreter.onError(error),
  });
  try {
    await scheduler.withClock(() => interpreter.runSchedule());
    return interpreter.history;
  } finally {
    configure({ follow: undefined, strict: undefined, verify: undefined, principal: undefined, onError: undefined });
  }
}
