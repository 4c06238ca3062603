import { configure, currentPrincipal, runAs } from 'proxyweave';
import { createPool } from 'proxyweave/pool';

const BORROWERS = 1000;
const MAX = 10;

/** Park and Miller's generator: the same seed gives the same run. */
function seeded(seed: number) {
  return () => (seed = (seed * 48271) % 2147483647) / 2147483647;
}

beforeEach(() => jest.useFakeTimers());
afterEach(() => {
  jest.useRealTimers();
  configure({ onError: undefined });
});

test.each([
  { seed: 11, acquireTimeout: Infinity, closeEarly: false, outcomes: ['create failed', 'served'] },
  { seed: 2024, acquireTimeout: Infinity, closeEarly: true, outcomes: ['create failed', 'served'] },
  { seed: 77777, acquireTimeout: 600, closeEarly: false, outcomes: ['POOL_TIMEOUT', 'create failed', 'served'] },
  { seed: 909090, acquireTimeout: 400, closeEarly: true, outcomes: ['POOL_TIMEOUT', 'create failed', 'served'] },
])(
  '1,000 borrowers, with resources dying and create failing (seed $seed)',
  async (run) => {
    const random = seeded(run.seed);
    const pause = () => new Promise((resolve) => setTimeout(resolve, Math.floor(random() * 10)));
    const faults: string[] = [];
    const tally = { live: 0, peak: 0, died: 0, createErrors: 0, unheard: 0 };
    configure({ onError: (error) => void ((error as Error).message === 'create failed' && tally.unheard++) });

    class Connection {
      isAlive = true;
      isBusy = false;
      isDestroyed = false;
      async work(id: number) {
        if (this.isBusy || !this.isAlive || this.isDestroyed) faults.push(`lent ${JSON.stringify(this)}`);
        if (currentPrincipal()?.id !== id) faults.push(`${id} resumed as ${currentPrincipal()?.id}`);
        this.isBusy = true;
        await pause();
        this.isBusy = false;
        this.isAlive = random() > 0.2;
        if (!this.isAlive) tally.died++;
      }
    }

    const pool = createPool({
      max: MAX,
      min: 2,
      idleTimeout: 5,
      acquireTimeout: run.acquireTimeout,
      async create() {
        tally.peak = Math.max(tally.peak, ++tally.live);
        await pause();
        if (random() > 0.3) return new Connection();
        tally.live--;
        tally.createErrors++;
        throw new Error('create failed');
      },
      async validate(connection) {
        await pause();
        if (!connection.isAlive && random() < 0.5) throw new Error('ping failed');
        return connection.isAlive;
      },
      async destroy(connection) {
        if (connection.isBusy || connection.isDestroyed) faults.push(`destroyed ${JSON.stringify(connection)}`);
        connection.isDestroyed = true;
        await pause();
        tally.live--;
        if (random() < 0.1) throw new Error('destroy failed');
      },
    });

    const ways = [
      (id: number) => pool.proxy.work(id),
      (id: number) => pool.use((connection) => connection.work(id)),
      (id: number) => pool.acquire().then((lease) => lease.work(id).finally(lease.release)),
    ];
    const outcomes: string[] = [];
    for (let id = 0; id < BORROWERS; id++) {
      runAs({ id }, () => ways[id % ways.length]!(id)).then(
        () => outcomes.push('served'),
        (error) => outcomes.push(error.code ?? error.message),
      );
    }
    expect(pool.stats().waiting).toBe(BORROWERS);
    if (run.closeEarly) void pool.close();
    // Fake time moves in a bounded loop, so a waiter that is left hanging shows as a missing outcome.
    for (let ms = 0; ms < 10_000 && outcomes.length < BORROWERS; ms += 20) {
      await jest.advanceTimersByTimeAsync(20);
    }
    const closing = pool.close();
    await jest.advanceTimersByTimeAsync(100);

    expect(faults).toEqual([]);
    expect(outcomes).toHaveLength(BORROWERS);
    expect([...new Set(outcomes)].sort()).toEqual(run.outcomes);
    expect(outcomes.filter((outcome) => outcome === 'create failed').length + tally.unheard).toBe(tally.createErrors);
    expect(tally).toMatchObject({ peak: MAX, live: 0 });
    expect(tally.died).toBeGreaterThan(20);
    expect(pool.stats()).toEqual({ available: 0, inUse: 0, waiting: 0, total: 0 });
    expect(jest.getTimerCount()).toBe(0);
    await closing;
  },
  30_000,
);
