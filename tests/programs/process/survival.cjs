// Each trial fails where no caller can catch it. It prints what came of each, which it can only do if it is still alive.
const { once } = require('node:events');
const { createServer, request } = require('node:http');
const { MeterProvider, MetricReader } = require('@opentelemetry/sdk-metrics');
const { configure, defineAspect, proxy } = require('proxyweave');
const { instrument, Traced } = require('proxyweave/otel');
const { createPool } = require('proxyweave/pool');
const { effect, Reactive } = require('proxyweave/reactive');
const { Exposed, remote, serve } = require('proxyweave/remote');
const { Timeout } = require('proxyweave/resilience');

const turn = () => new Promise(setImmediate);
const codeOf = (error) => error.code ?? error.message;
const fail = () => {
  throw new Error('broke');
};
const reject = async () => fail();
const unreadable = () => new Proxy({}, { get: fail, getPrototypeOf: fail });
const exposing = (run) => proxy({ run }, { run: [Exposed()] });

async function withServer(handler, use) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  try {
    return await use(`http://127.0.0.1:${server.address().port}`);
  } finally {
    server.close().closeAllConnections();
  }
}

const calling = (handler, options) => withServer(handler, (url) => remote(url, options).run());
const behind = (middleware) => {
  const handler = serve(exposing(() => 'answered'));
  return calling((incoming, response) => (middleware(incoming, response), handler(incoming, response)));
};

/** Resolves when a call that is cancelled after 1 ms has been left behind by `release`. */
async function outlast(options) {
  let release;
  const pool = createPool(options(new Promise((resolve) => (release = resolve))));
  const caller = proxy({ run: async () => pool.use(() => {}) }, { run: [Timeout(1)] });
  const outcome = await caller.run().catch(codeOf);
  release();
  await pool.close();
  return outcome;
}

const trials = {
  'middleware sets an encoding': () => behind((incoming) => incoming.setEncoding('utf8')),
  'a hook on the head throws': () => behind((_, response) => (response.writeHead = fail)),
  'a hook on the body throws': () => behind((_, response) => (response.end = () => fail(response.flushHeaders()))),
  'middleware answers first': () => behind((_, response) => response.writeHead(503).end()),
  'middleware destroys the request': () => behind((incoming) => incoming.destroy(new Error('broke'))),
  'authenticate rejects': () => calling(serve(exposing(fail), { authenticate: reject })),
  'authenticate throws the unreadable': () =>
    calling(serve(exposing(fail), { authenticate: () => Promise.reject(unreadable()) })),
  'a method throws the unreadable': () => calling(serve(exposing(() => Promise.reject(unreadable())))),
  "a result's toJSON throws": () => calling(serve(exposing(() => ({ toJSON: fail })))),
  'a method rejects after its client has gone': () => {
    let finish;
    const handler = serve(exposing(() => new Promise((resolve) => finish(resolve)).then(fail)));
    return withServer(handler, async (url) => {
      const upload = request(url, { method: 'POST', headers: { 'content-type': 'application/json' } });
      upload.on('error', () => {}).end('{"jsonrpc":"2.0","method":"run","id":1}');
      const resume = await new Promise((resolve) => (finish = resolve));
      await new Promise((resolve) => upload.on('close', resolve).destroy());
      resume();
      return 'left';
    });
  },
  'headers rejects after the timeout': async () => {
    let resume;
    const headers = () => new Promise((resolve) => (resume = resolve)).then(fail);
    return calling(fail, { headers, timeout: 1 }).finally(() => resume());
  },
  'an agent throws': () => calling(fail, { agent: { addRequest: fail } }),
  'too large a reply is then cut off': () =>
    calling((_, response) => response.write('x'.repeat(99), () => response.socket.resetAndDestroy()), {
      maxBodyBytes: 9,
    }).catch((error) => error.name),
  'create rejects for a cancelled waiter': () => outlast((released) => ({ create: () => released.then(fail) })),
  'validate and destroy reject': async () => {
    const pool = createPool({ create: () => ({}), validate: reject, destroy: reject });
    for (let i = 0; i < 2; i++) await pool.use(() => {});
    return pool.close().then(() => 'closed');
  },
  'destroy throws in the idle timer': () =>
    new Promise((resolve) => {
      const alive = setInterval(() => {}, 1000);
      const destroy = () => fail(clearInterval(alive), resolve('swept'));
      createPool({ create: () => ({}), destroy, idleTimeout: 1 }).use(() => {});
    }),
  'an async effect rejects': () => {
    const state = new (Reactive(
      class {
        n = 0;
      },
    ))();
    effect(async () => fail(state.n));
    return ++state.n;
  },
  'a subclass seals its late fields': () => {
    class Sealed extends Reactive(class {}) {
      n = 1;
    }
    return Object.seal(new Sealed()).n;
  },
  'async attributes reject': () => proxy({ run: () => 'ran' }, { run: [Traced({ attributes: reject })] }).run(),
  'a gauge throws': async () => {
    const reader = new (class extends MetricReader {})();
    instrument({ meter: new MeterProvider({ readers: [reader] }).getMeter('test') });
    const Gauged = defineAspect({ name: 'Gauged', wrap: (next, site) => (site.expose({ gauges: fail }), next) });
    const member = proxy({ run: () => 'ran' }, { run: [Gauged] });
    await reader.collect();
    return member.run();
  },
};

async function main() {
  const results = {};
  for (const [name, trial] of Object.entries(trials)) {
    let reports = 0;
    configure({ onError: async () => fail(reports++) });
    const outcome = await Promise.resolve().then(trial).catch(codeOf);
    await turn();
    results[name] = [outcome, reports];
  }
  console.log(JSON.stringify(results));
}
main();
