import type { Action, Cache, Guard, Mode, Place, Program, Reader, Step, User, Writer } from './program';

// Each program has only some of these, so that those which it has meet often.
const FEATURES = [
  ...['tags', 'addTags', 'ttl', 'stale', 'max', 'per', 'optOut', 'onRemove', 'looks', 'guards', 'runAs', 'late'],
  ...['batches', 'lazy', 'failures', 'evictions', 'ownEvictions', 'writers', 'transactions', 'bank', 'registry'],
  ...['objects', 'haste'],
] as const;

type Feature = (typeof FEATURES)[number];

// Some rules show only when several things come together. A program with a theme has its features, few others and few
// members, and uses the first of them more.
const THEMES: Feature[][] = [
  ['late', 'looks'],
  ['late', 'addTags', 'evictions'],
  ['stale', 'failures'],
  ['stale', 'failures'],
  ['guards'],
  ['guards'],
  ['writers'],
  ['bank'],
  ['transactions', 'evictions'],
];

const TAGS = ['red', 'blue', 'row:'];

type Choices<T> = [weight: number | boolean, make: () => T][];

/** Leaves out what is undefined. */
const tidy = <T>(value: T): T => JSON.parse(JSON.stringify(value));

class Generator {
  private state: number;
  private readonly has: Record<Feature, boolean>;
  private readonly theme: Feature | undefined;
  private readonly users: User[];
  private readonly keys: number;
  private readonly readers: Reader[] = [];
  private readonly writers: Writer[] = [];

  constructor(
    seed: number,
    private readonly mode: Mode,
  ) {
    this.state = Math.imul(seed, 0x2c1b3c6d) + ['follow', 'strict', 'neither'].indexOf(mode);
    const theme = this.maybe(0.6, this.pick(THEMES));
    const share = this.pick(theme ? [0, 0.1, 0.25] : [0.2, 0.35, 0.5, 0.8]);
    const isOn = (feature: Feature): boolean => theme?.includes(feature) || this.chance(share);
    this.has = Object.fromEntries(FEATURES.map((feature) => [feature, isOn(feature)])) as never;
    this.theme = theme?.[0];
    const others: User[] = ['bob', 'bob', 'cy', 'dee', 'annDemoted', 'anonymous'];
    if (mode === 'strict') others.push('annAbroad', 'annAbroad');
    this.users = ['ann', ...this.some(Number(this.theme === 'late'), theme ? 1 : 2, () => this.pick(others))];
    this.keys = this.pick(theme ? [1, 1, 1, 2] : [1, 1, 2, 3]);
  }

  program(): Program {
    const syncCount = this.pick([0, 0, 1, 2, 6]);
    this.some(this.theme === 'guards' ? 3 : 2, this.theme ? 3 : 6, (at) =>
      this.readers.push(this.reader(`m${at}`, at >= syncCount)),
    );
    if (this.has.writers) this.some(1, 3, (at) => this.writers.push(this.writer(`w${at}`)));
    const { mode, readers, writers } = this;
    const schedule = this.some(5, 18, () => (this.chance(0.15) ? this.scene() : [this.action()])).flat();
    return tidy({ mode, configuredPrincipal: this.maybe(0.3, true), readers, writers, schedule });
  }

  private below(limit: number): number {
    let bits = (this.state = (this.state + 0x9e3779b9) | 0);
    for (const factor of [0x85ebca6b, 0xc2b2ae35]) bits = Math.imul(bits ^ (bits >>> 15), factor);
    return ((bits ^ (bits >>> 16)) >>> 0) % limit;
  }

  private chance(share: number | boolean): boolean {
    return this.below(1000) < Number(share) * 1000;
  }

  private pick<const T>(items: readonly T[]): T {
    return items[this.below(items.length)]!;
  }

  private maybe<const T>(share: number | boolean, value: T): T | undefined {
    return this.chance(share) ? value : undefined;
  }

  private some<T>(least: number, most: number, make: (at: number) => T): T[] {
    return Array.from({ length: least + this.below(most - least + 1) }, (_, at) => make(at));
  }

  private choose<T>(choices: Choices<T>): T {
    let left = this.below(choices.reduce((sum, [weight]) => sum + Number(weight), 0));
    return choices.find(([weight]) => (left -= Number(weight)) < 0)![1]();
  }

  private place(among: { name: string }[], ownKey = 0): Place {
    return {
      // The later members are made from more.
      member: among[Math.max(this.below(among.length), this.below(among.length))]!.name,
      key: this.maybe(1 - ownKey, this.below(this.keys)),
      object: this.maybe(this.has.objects && 0.4, this.below(2)),
    };
  }

  private get cached(): Reader[] {
    return this.readers.filter(({ cache }) => cache);
  }

  private tag(): string {
    const tag = this.pick(TAGS);
    return tag.endsWith(':') ? tag + this.below(this.keys) : tag;
  }

  private eviction(): Step {
    const { has, cached } = this;
    const lazies = this.readers.filter(({ lazy }) => lazy);
    const entry = (): Place => this.place([this.pick(cached)]);
    return this.choose<Step>([
      [cached.length && 3, () => ({ do: 'evict', by: this.pick(['key', 'key', 'member', 'class']), ...entry() })],
      [has.tags || has.addTags ? 4 : cached.length === 0, () => ({ do: 'evictTag', tag: this.tag() })],
      [lazies.length && 2, () => ({ do: 'unload', ...this.place(lazies) })],
    ]);
  }

  private cache(isAsync: boolean): Cache {
    const { has, theme } = this;
    const ttl = this.maybe(theme === 'stale' || ((has.ttl || has.stale) && 0.7), this.pick([10, 10, 30, 'inherit']));
    const goesStale = has.stale && ttl !== undefined;
    const staleIfError = this.maybe(goesStale && 0.7, this.pick([20, 200]));
    const staleWhileRevalidate = this.maybe(goesStale && 0.3, this.pick([10, 50]));
    return {
      ttl,
      staleIfError,
      staleWhileRevalidate,
      staleIfSlow: this.maybe(isAsync && staleIfError !== undefined && 0.6, this.pick([2, 5])),
      refreshPause: this.maybe((staleIfError ?? staleWhileRevalidate) !== undefined && 0.5, 15),
      max: this.maybe(has.max && 0.6, this.pick([1, 1, 2, 50])),
      scope: this.maybe(has.objects && 0.5, 'class'),
      per: this.maybe(has.per && 0.6, this.pick(['principal', 'tenant', 'tenant', 'everyone'])),
      follow: this.maybe(has.optOut && ttl !== 'inherit' && 0.25, false),
      tags: this.maybe(has.tags && 0.6, [...new Set(this.some(1, 2, () => this.pick(TAGS)))]),
      onRemove: this.maybe(has.onRemove && 0.6, {
        throws: this.maybe(0.2, true),
        steps: this.chance(0.2) ? [this.eviction()].filter((step) => step.do !== 'unload') : [],
      }),
    };
  }

  private guard(isAsync: boolean): Guard {
    const policy = (): 'sync' | 'async' => (isAsync && this.chance(0.4) ? 'async' : 'sync');
    return { admins: this.maybe(0.25, true), allow: this.maybe(0.8, policy()), result: this.maybe(0.3, policy()) };
  }

  private reader(name: string, isAsync: boolean): Reader {
    const { has } = this;
    const lazy = this.maybe(has.lazy && 0.25, true);
    const batched = this.maybe(has.batches && isAsync && !lazy && 0.35, this.pick(['values', 'promises']));
    const cache = this.maybe(!lazy && (batched ? 0.5 : 0.9), this.cache(isAsync));
    const guard = this.maybe(has.guards && (this.readers.length === 0 ? 0.9 : 0.3), this.guard(isAsync));
    const isCached = cache !== undefined;
    const steps = this.some(1, 3, () => this.bodyStep(isAsync, isCached));
    const insert = (step: Step): unknown => steps.splice(this.below(steps.length + 1), 0, step);
    const previous = this.readers.at(-1);
    if (previous && this.chance(0.5)) insert({ do: 'call', member: previous.name, catches: this.maybe(0.5, true) });
    if (isAsync && this.chance(0.4)) insert({ do: 'pause' });
    if (has.failures && this.chance(0.8)) insert({ do: 'mayFail' });
    if (has.bank && isCached && this.chance(this.cached.length === 0 ? 1 : 0.2)) insert({ do: 'readBalance' });
    if (has.ownEvictions && !batched && this.chance(0.2)) insert(this.eviction());
    if (has.late && this.chance(0.5)) {
      const step = (): Step => (has.looks && this.chance(0.4) ? { do: 'look' } : this.bodyStep(true, isCached));
      insert({ do: 'late', steps: [{ do: 'pause' }, ...this.some(1, 2, step)] });
    }
    return { name, async: this.maybe(isAsync, true), cache, lazy, batched, guard, steps };
  }

  private bodyStep(isAsync: boolean, isCached: boolean): Step {
    const { has } = this;
    const callable = this.readers.filter((reader) => isAsync || !reader.async);
    const call = (): Step => ({
      do: 'call',
      ...this.place([this.pick(callable)], 0.7),
      as: this.maybe(has.runAs && 0.25, this.pick(this.users)),
      catches: this.maybe((has.failures || has.guards) && 0.5, true),
      awaitsLate: this.maybe(has.late && isAsync && 0.3, true),
    });
    return this.choose<Step>([
      [callable.length && 8, call],
      [isAsync && callable.length && 2, () => ({ do: 'together', steps: this.some(2, 3, call) })],
      [isAsync && 6, () => ({ do: 'pause' })],
      [has.looks && this.theme !== 'late' && 2, () => ({ do: 'look' })],
      [has.addTags && isCached && 3, () => ({ do: 'addTag', tag: this.pick(TAGS) })],
      [1, () => ({ do: 'mayFail' })],
    ]);
  }

  private writer(name: string): Writer {
    const isAsync = this.chance(0.85);
    const member = this.cached.length > 0 ? this.maybe(0.7, this.pick(this.cached).name) : undefined;
    const byKey = this.maybe(member !== undefined && 0.6, true);
    const tag = this.maybe(member === undefined || 0.2, this.pick(TAGS));
    const callable = this.readers.filter((reader) => isAsync || !reader.async);
    const inner = this.writers.filter((writer) => !writer.locked && (isAsync || !writer.async));
    const step = (): Step =>
      this.choose<Step>([
        [callable.length && 4, () => ({ do: 'call', ...this.place(callable, 0.7), catches: true })],
        [inner.length > 0, () => ({ do: 'write', ...this.place(inner, 0.7) })],
        [isAsync && 4, () => ({ do: 'pause' })],
        [1, () => ({ do: 'mayFail' })],
      ]);
    return {
      name,
      async: this.maybe(isAsync, true),
      evicts: { member, byKey, refresh: this.maybe(byKey === true && 0.3, true), tag },
      locked: this.maybe(isAsync && 0.5, true),
      timeout: this.maybe(isAsync && (this.theme === 'writers' ? 0.7 : 0.3), 5),
      steps: [...this.some(1, 3, step), ...(isAsync && this.chance(0.5) ? [{ do: 'pause' } as const] : [])],
    };
  }

  private request(depth = 0): Step {
    const { has, readers, writers, cached } = this;
    const transaction = (): Step => ({
      do: 'transaction',
      steps: this.some(2, 5, () => this.request(depth + 1)),
      rollsBack: this.maybe(0.4, true),
    });
    const deposit = (): Step => ({
      do: 'deposit',
      member: this.place(readers).member,
      evicts: this.pick(['by decorator', 'by decorator', 'by hand', 'in a transaction']),
    });
    return this.choose<Step>([
      [14, () => ({ do: 'call', ...this.place(readers), catches: true })],
      [has.evictions || depth > 0 ? 5 : !this.theme, () => this.eviction()],
      [writers.length && 5, () => ({ do: 'write', ...this.place(writers) })],
      [has.transactions && depth < 2 && (depth === 0 ? 3 : 1), transaction],
      [has.bank && depth === 0 && (this.theme === 'bank' ? 14 : 5), deposit],
      [has.registry && cached.length && 4, () => ({ do: this.pick(['has', 'refresh']), ...this.place(cached) })],
      [depth > 0 && 8, () => ({ do: 'pause' })],
    ]);
  }

  /** A few actions about one entry. Chance alone would seldom put them in a row. */
  private scene(): Action[] {
    const { has, writers, cached } = this;
    return this.choose<Action[]>([
      [2, () => this.repeatedCall()],
      [writers.length && 2, () => this.callDuringWrite()],
      [has.transactions && cached.length > 0, () => this.callDuringTransaction()],
    ]);
  }

  private start(step: Step, user = this.pick(this.users)): Action {
    return { do: 'start', user, steps: [step] };
  }

  /** A call fills the cache, perhaps from the entry before, and is made again after each of two changes. */
  private repeatedCall(): Action[] {
    const { has, readers } = this;
    const user = this.pick(this.users);
    const place = this.place(readers);
    const callOf = (member: string): Action => this.start({ do: 'call', ...place, member, catches: true }, user);
    const before = readers[readers.findIndex(({ name }) => name === place.member) - 1];
    const change = (): Action[] => [
      ...(has.stale ? [{ do: 'wait', ms: this.pick([5, 10, 10, 30]) } as const] : []),
      this.choose<Action>([
        [has.failures, () => ({ do: 'break', member: place.member })],
        [this.guarded.length && 2, () => this.flip(user)],
        [2, () => this.action()],
      ]),
    ];
    const call = callOf(place.member);
    const inner: Action[] = before && this.chance(0.6) ? [callOf(before.name), { do: 'resumeAll' }] : [];
    const last = this.chance(0.5) ? call : this.start({ do: 'call', ...place, catches: true });
    return [...inner, call, { do: 'resumeAll' }, ...change(), call, ...change(), last];
  }

  private callDuringWrite(): Action[] {
    const writer = this.pick(this.writers);
    const place = this.place(this.readers);
    const call = this.start({ do: 'call', ...place, member: writer.evicts.member ?? place.member, catches: true });
    const write = this.start({ do: 'write', ...place, member: writer.name });
    return [write, { do: 'wait', ms: this.pick([1, 5, 5]) }, call, { do: 'resumeAll' }, call];
  }

  private callDuringTransaction(): Action[] {
    const place = this.place(this.cached);
    const call: Step = { do: 'call', ...place, catches: true };
    const steps: Step[] = [
      { do: 'evict', by: 'key', ...place },
      ...this.some(1, 4, (): Step => ({ do: 'pause' })),
      call,
    ];
    return [this.start({ do: 'transaction', steps }), this.start(call), { do: 'resumeAll' }, this.start(call)];
  }

  private get guarded(): Reader[] {
    return this.readers.filter(({ guard }) => guard?.allow ?? guard?.result);
  }

  private flip(user = this.pick(this.users)): Action {
    const { name, guard } = this.pick(this.guarded);
    const policy = this.pick((['allow', 'result'] as const).filter((each) => guard![each]));
    return { do: 'flip', member: name, policy, user, key: this.maybe(0.3, this.below(this.keys)) };
  }

  private action(): Action {
    const { has, readers, writers } = this;
    const turns = this.maybe(has.haste && 0.5, this.below(12));
    const breakOne = (): Action => ({
      do: 'break',
      member: this.pick([...readers, ...writers]).name,
      status: this.maybe(0.3, this.pick([403, 429, 503])),
    });
    const isTimed = has.ttl || has.stale || writers.some(({ timeout }) => timeout);
    return this.choose<Action>([
      [12, () => ({ do: 'start', user: this.pick(this.users), steps: this.some(1, 2, () => this.request()), turns })],
      [6, () => ({ do: 'resume', which: this.below(4), turns })],
      [this.theme ? 4 : 3, () => ({ do: 'resumeAll' })],
      [
        isTimed && (this.theme === 'stale' || this.theme === 'writers' ? 8 : 4),
        () => ({ do: 'wait', ms: this.pick([1, 5, 5, 10, 10, 20, 30]) }),
      ],
      [this.guarded.length && (this.theme === 'guards' ? 6 : 3), () => this.flip()],
      [has.failures && (this.theme === 'stale' ? 5 : 3), breakOne],
    ]);
  }
}

/** The program of a seed. */
export function generate(seed: number, mode: Mode): Program {
  return new Generator(seed, mode).program();
}
