import { spawnSync } from 'node:child_process';
import { ROOT } from '../support/run-demo';

function runScript(body: string) {
  const script = `const { createPool } = require('proxyweave/pool'); (async () => { ${body} })();`;
  const options = { cwd: ROOT, encoding: 'utf8', timeout: 20_000 } as const;
  const { status, stdout, stderr } = spawnSync(process.execPath, ['--expose-gc', '-e', script], options);
  return { status, stdout: stdout.trim(), stderr };
}

test.each([0, 1])('a pool with min %i that is never closed lets the process end', (min) => {
  const outcome = runScript(`
    const pool = createPool({ create: () => ({ ping: () => 'pong' }), min: ${min}, idleTimeout: '1h', acquireTimeout: '1h' });
    console.log(await pool.proxy.ping());
  `);
  expect(outcome).toEqual({ status: 0, stdout: 'pong', stderr: '' });
});

test('a waiting caller keeps the process alive until it has an answer', () => {
  const outcome = runScript(`
    const pool = createPool({ create: () => ({}), max: 1, acquireTimeout: 50 });
    await pool.acquire();
    await pool.acquire().catch((error) => console.log(error.code));
  `);
  expect(outcome).toEqual({ status: 0, stdout: 'POOL_TIMEOUT', stderr: '' });
});

test('a rejection is reported once if nobody handles it, and never if the caller does', () => {
  const outcome = runScript(`
    process.on('unhandledRejection', (error) => console.log(error.message));
    const failing = (message) => createPool({ create: () => Promise.reject(new Error(message)) });
    failing('ignored').proxy.query();
    await failing('handled').proxy.query().catch(() => {});
  `);
  expect(outcome).toEqual({ status: 0, stdout: 'ignored', stderr: '' });
});

test("a dropped pool's level goes to 0, and a new pool of its name counts on from its calls", () => {
  const outcome = runScript(`
    const { MeterProvider, MetricReader } = require('@opentelemetry/sdk-metrics');
    const reader = new (class extends MetricReader {})();
    require('proxyweave/otel').instrument({ meter: new MeterProvider({ readers: [reader] }).getMeter('test') });
    const print = async () => {
      const { metrics } = (await reader.collect()).resourceMetrics.scopeMetrics[0];
      const points = (name) => metrics.find(({ descriptor }) => descriptor.name === name).dataPoints;
      const total = points('proxyweave.level').find(({ attributes }) => attributes['proxyweave.stat'] === 'total');
      console.log(points('proxyweave.calls')[0].value, total.value);
    };
    const usePool = async (times) => {
      const pool = createPool({ create: () => ({}), min: 1 });
      for (let i = 0; i < times; i++) await pool.use(() => {});
      await print();
    };
    await usePool(3);
    await new Promise(setImmediate);
    gc();
    await print();
    await usePool(1);
  `);
  expect(outcome).toEqual({ status: 0, stdout: '3 1\n3 0\n4 1', stderr: '' });
});

test('the registry keeps no dropped pool or its resources alive', () => {
  const outcome = runScript(`
    const resource = await createPool({ create: () => ({}), min: 1 }).use((resource) => new WeakRef(resource));
    await new Promise(setImmediate);
    gc();
    console.log(resource.deref(), require('proxyweave').registry.all().length);
  `);
  expect(outcome).toEqual({ status: 0, stdout: 'undefined 0', stderr: '' });
});
