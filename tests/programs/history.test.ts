import { type ChildProcess, execFile, fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Cached, configure } from 'proxyweave';
import { inspect } from 'proxyweave/inspect';
import { redisStore } from 'proxyweave/redis';
import { lastDetail, story } from '../inspect/support';
import { Deployment, describeWithRedis, eventually, HOST } from '../support/redis';
import { ROOT, runDemo } from '../support/run-demo';

jest.setTimeout(300_000);

describe('the memory of the history', () => {
  async function run(scenario: string) {
    const args = ['--expose-gc', join(__dirname, 'process/history-memory.cjs'), scenario];
    return JSON.parse((await promisify(execFile)(process.execPath, args)).stdout);
  }

  test('is flat over distinct calls', async () => {
    const { growth, misses } = await run('calls');
    expect(misses).toBe(80_000);
    // In bytes for each call. The least that a leak could keep is a slot in a Map, which takes over 20.
    expect(growth).toBeLessThan(15);
  });

  test('is flat over members', async () => {
    const held = await run('members');
    expect(held[2000]).toBeGreaterThan(1e6);
    expect(held[6000] / held[2000]).toBeLessThan(1.3);
  });

  test('holds no instance, class, argument, principal or value', async () => {
    const { alive, megabytes, calls } = await run('alive');
    expect([alive, calls]).toEqual([0, 12]);
    expect(megabytes).toBeLessThan(4);
  });
});

describeWithRedis('the history beside another process', () => {
  const redis = new Deployment();
  let worker: ChildProcess;
  beforeAll(async () => {
    await redis.start();
    configure({ stores: { main: redisStore(await redis.connect(), { timeout: '5s' }) } });
    await once(
      (worker = fork(join(__dirname, 'workers/cache-worker.cjs'), ['single', HOST, String(redis.port)])),
      'message',
    );
  });
  afterAll(async () => {
    worker.kill('SIGKILL');
    await redis.stop();
  });
  const ask = (...command: unknown[]) => (worker.send(command), once(worker, 'message'));

  test('knows its values, and what it evicts', async () => {
    class Service {
      @Cached({ store: 'main', name: 'things', ttl: '1h', key: (key) => key, tags: 'all' })
      async find(_key: string) {}
    }
    const service = new Service();
    await ask('find', 'a');
    await service.find('a');
    await ask('evictTags', 'al');
    await ask('evictTags', 'all');
    await eventually(() => inspect('things').entries.length === 0);
    await service.find('a');
    expect(story(inspect('things'))).toEqual(['store', 'evicted']);
    expect(lastDetail(inspect('things'))).toBe('It was evicted by another process, through the tag all.');
    expect(inspect('things').evictions).toMatchObject([
      { by: 'another process', of: 'the tag al', reached: 0 },
      { by: 'another process', of: 'the tag all', reached: 1 },
    ]);
  });
});

describe('the demo', () => {
  test('serves a page on loopback that names both causes, until Ctrl-C', async () => {
    const demo = spawn(process.execPath, [join(ROOT, '.build/demo/main.js'), 'inspect']);
    let output = '';
    demo.stdout.on('data', (text) => (output += text));
    try {
      await eventually(() => /http:\/\/127\.0\.0\.1:\d+\//.test(output), 60_000);
      await eventually(async () => {
        const page = await (await fetch(output.match(/http:\S+/)![0])).text();
        expect(page).toContain('<code>args[1].now</code> keeps changing');
        expect(page).toContain('Too small: <code>max</code> is 10');
      }, 120_000);
    } finally {
      demo.kill('SIGINT');
    }
    expect((await once(demo, 'close'))[0]).toBe(0);
    expect(output).toMatch(/Prices\.quote: .*args\[1\]\.now/);
  });

  test('stops after the stated time', () => {
    expect(runDemo('inspect', '--seconds', '0.2')).toMatchObject({
      status: 0,
      stdout: expect.stringContaining('0.2 seconds'),
    });
    expect(runDemo('inspect', '--seconds', 'soon')).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('--seconds'),
    });
  });
});
