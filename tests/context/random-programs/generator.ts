import type { Action, Cache, Guard, Mode, Place, Program, Reader, Step, User, Writer } from './program';

// Each program has only some of these, so that those which it has meet often.
const FEATURES = [
  ...['tags', 'addTags', 'ttl', 'stale', 'max', 'per', 'optOut', 'onRemove', 'looks', 'guards', 'runAs', 'late'],
  ...['batches', 'lazy', 'failures', 'evictions', 'ownEvictions', 'writers', 'transactions', 'bank', 'registry'],
  ...['objects', 'haste'],
] as const;

const TAGS = ['red', 'blue', 'row:'];

type Choices<T> = [weight: number | boolean, make: () => T][];

/** Leaves out what is undefined. */
const tidy = <T>(value: T): T => JSON.parse(JSON.stringify(value));

class Generator {
  private state: number;
  private readonly has: Record<(typeof FEATURES)[number], boolean>;
  private readonly users: User[];
  private readonly keys: number;
  private readonly readers: Reader[] = [];
  private readonly writers: Writer[] = [];

  constructor(
    seed: number,
    private readonly mode: Mode,
  ) {
    this.state = Math.imul(seed, 0x2c1b3c6d) + Number(mode === 'strict');
    const share = this.pick([0.2, 0.35, 0.5, 0.8]);
    this.has = Object.fromEntries(FEATURES.map((feature) => [feature, this.chance(share)])) as never;
    const others: User[] = ['bob', 'bob', 'cy', 'dee', 'annDemoted', 'anonymous'];
    if (mode === 'strict') others.push('annAbroad', 'annAbroad');
    this.users = ['ann', ...this.some(0, 2, () => this.pick(others))];
    this.keys = this.pick([1, 1, 2, 3]);
  }

  program(): Program {
    const syncCount = this.pick([0, 0, 1, 2, 6]);
    this.some(2, 6, (at) => this.readers.push(this.reader(`m${at}`, at >= syncCount)));
    if (this.has.writers) this.some(1, 3, (at) => this.writers.push(this.writer(`w${at}`)));
    const { mode, readers, writers } = this;
    const schedule = this.some(8, 40, () => this.action());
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
    const { has } = this;
    const ttl = this.maybe((has.ttl || has.stale) && 0.7, this.pick([10, 10, 30, 'inherit']));
    const goesStale = has.stale && ttl !== undefined;
    const staleIfError = this.maybe(goesStale && 0.7, this.pick([20, 200]));
    const staleWhileRevalidate = this.maybe(goesStale && 0.3, this.pick([10, 50]));
    return {
      ttl,
      staleIfError,
      staleWhileRevalidate,
      staleIfSlow: this.maybe(isAsync && staleIfError !== undefined && 0.5, 5),
      refreshPause: this.maybe((staleIfError ?? staleWhileRevalidate) !== undefined && 0.4, 15),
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
    return { admins: this.maybe(0.3, true), allow: this.maybe(0.7, policy()), result: this.maybe(0.3, policy()) };
  }

  private reader(name: string, isAsync: boolean): Reader {
    const { has } = this;
    const lazy = this.maybe(has.lazy && 0.25, true);
    const batched = this.maybe(has.batches && isAsync && !lazy && 0.35, this.pick(['values', 'promises']));
    const cache = this.maybe(!lazy && (batched ? 0.5 : 0.9), this.cache(isAsync));
    const guard = this.maybe(has.guards && 0.45, this.guard(isAsync));
    const isCached = cache !== undefined;
    const steps = this.some(1, 4, () => this.bodyStep(isAsync, isCached));
    const insert = (step: Step): unknown => steps.splice(this.below(steps.length + 1), 0, step);
    if (has.failures && this.chance(0.6)) insert({ do: 'mayFail' });
    if (has.bank && isCached && this.chance(this.cached.length === 0 ? 1 : 0.2)) insert({ do: 'readBalance' });
    if (has.ownEvictions && !batched && this.chance(0.2)) insert(this.eviction());
    if (has.late && this.chance(0.4)) {
      insert({ do: 'late', steps: [{ do: 'pause' }, ...this.some(1, 2, () => this.bodyStep(true, isCached))] });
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
      [has.looks && 2, () => ({ do: 'look' })],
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
      timeout: this.maybe(isAsync && 0.3, 5),
      steps: this.some(1, 4, step),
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
      [has.evictions || depth > 0 ? 5 : 1, () => this.eviction()],
      [writers.length && 5, () => ({ do: 'write', ...this.place(writers) })],
      [has.transactions && depth < 2 && (depth === 0 ? 3 : 1), transaction],
      [has.bank && depth === 0 && 5, deposit],
      [has.registry && cached.length && 4, () => ({ do: this.pick(['has', 'refresh']), ...this.place(cached) })],
      [depth > 0 && 8, () => ({ do: 'pause' })],
    ]);
  }

  private action(): Action {
    const { has, readers, writers } = this;
    const turns = this.maybe(has.haste && 0.5, this.below(12));
    const guarded = readers.filter(({ guard }) => guard?.allow ?? guard?.result);
    const flip = (): Action => {
      const { name, guard } = this.pick(guarded);
      const policy = this.pick((['allow', 'result'] as const).filter((each) => guard![each]));
      const key = this.maybe(0.3, this.below(this.keys));
      return { do: 'flip', member: name, policy, user: this.pick(this.users), key };
    };
    const breakOne = (): Action => ({
      do: 'break',
      member: this.pick([...readers, ...writers]).name,
      status: this.maybe(0.3, this.pick([403, 429, 503])),
    });
    const isTimed = has.ttl || has.stale || writers.some(({ timeout }) => timeout);
    return this.choose<Action>([
      [12, () => ({ do: 'start', user: this.pick(this.users), steps: this.some(1, 2, () => this.request()), turns })],
      [6, () => ({ do: 'resume', which: this.below(4), turns })],
      [3, () => ({ do: 'resumeAll' })],
      [isTimed && 4, () => ({ do: 'wait', ms: this.pick([1, 5, 5, 10, 10, 20, 30]) })],
      [guarded.length && 3, flip],
      [has.failures && 3, breakOne],
    ]);
  }
}

/** The program of a seed. */
export function generate(seed: number, mode: Mode): Program {
  return new Generator(seed, mode).program();
}
