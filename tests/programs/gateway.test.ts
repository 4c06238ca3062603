import { runDemo } from '../support/run-demo';

let run: ReturnType<typeof runDemo>;
beforeAll(() => {
  run = runDemo('gateway');
}, 120_000);

const section = (heading: string) => run.stdout.split('\n\n').find((text) => text.startsWith(heading)) ?? '';

/** The requests that the demo printed under a heading. */
function requests(heading: string) {
  return [...section(heading).matchAll(/GET (\S+) as \w+ -> (\d+) (.*?) ?(\{.*)/g)].map(
    ([, path, status, headers, body]) => ({
      path,
      status: Number(status),
      headers,
      body: JSON.parse(body!),
    }),
  );
}
const statuses = (heading: string) => requests(heading).map(({ status }) => status);

test('it ends by itself, and leaves no backend running', () => {
  expect([run.status, run.stderr]).toEqual([0, '']);
  const pids = new Set(
    requests('It is restarted')
      .concat(requests('The same'))
      .map(({ body }) => body.pid),
  );
  expect(pids.size).toBe(2);
  for (const pid of pids) expect(() => process.kill(pid, 0)).toThrow('ESRCH');
});

test('a bad token gets 401, and a wrong role 403', () => {
  expect(statuses('A bad token')).toEqual([401, 403]);
});

test('a repeated GET is a cache hit', () => {
  expect(requests('The same GET')).toMatchObject([
    { status: 200, headers: 'X-Cache: MISS', body: { kind: 'users', id: '1' } },
    { status: 200, headers: 'X-Cache: HIT', body: { kind: 'users', id: '1' } },
  ]);
});

test('the call past the limit gets 429 with Retry-After', () => {
  expect(statuses('Eleven calls')).toEqual([...Array(10).fill(200), 429]);
  expect(requests('Eleven calls')[10]!.headers).toMatch(/^Retry-After: [1-6]\d$/);
});

test("five failures open a dead backend's breaker, while the other backend goes on", () => {
  expect(statuses('The orders backend')).toEqual([502, 502, 502, 502, 502, 503, 200]);
  expect(requests('The orders backend').slice(5)).toMatchObject([
    { body: { code: 'CIRCUIT_OPEN' } },
    { path: '/users/2', headers: 'X-Cache: MISS' },
  ]);
});

test('it recovers once a new process answers', () => {
  expect(statuses('It is restarted')).toEqual([200, 200]);
  expect(requests('It is restarted')[0]!.body.pid).not.toBe(requests('Eleven calls')[0]!.body.pid);
});

test('each request is logged once', () => {
  expect(run.stdout.match(/^ {2}(log|GET)/gm)).toEqual(Array(24).fill(['  log', '  GET']).flat());
  expect(run.stdout).toMatch('24 requests, 24 log records');
  expect(run.stdout).toMatch(/calls: 24,\s+executions: 10,/);
});

test('a cached page changes when a call that it was made from is evicted, and only that call runs again', () => {
  expect(section('A page made').split('\n').slice(1)).toEqual([
    '  reader sees {"user":"new","order":"new"}; pages made: 1, records fetched: 2',
    '  monitor sees {"user":"new","order":"new"}; pages made: 1, records fetched: 2',
    '  reader relabels the order: 403',
    '  editor relabels the order: 204',
    '  reader sees {"user":"new","order":"shipped"}; pages made: 2, records fetched: 3',
  ]);
});

// The demo races the callers against a timer, since a busy machine delays both alike.
test('with a slow backend, callers of a stale page wait no longer than staleIfSlow, and the page gets fresh', () => {
  const text = section('The backend slows');
  const [, waited] = text.match(/5 callers got editions 1, 1, 1, 1, 1 in (\d+) ms, ahead of a timer of 110 ms/)!;
  expect(Number(waited)).toBeGreaterThanOrEqual(95);
  expect(text).toMatch('They shared 1 load');
  expect(text).toMatch(/Edition 2 is served after \d{4,} ms/);
});

test('with the backend down, it is tried once in each refreshPause, and every caller gets the page', () => {
  const text = section('The backend is down');
  const tries = [...text.matchAll(/failed (\d+) ms after the one before; no call after (\d+) ms went without/g)];
  expect(tries).toHaveLength(3);
  for (const [, gap, lastSpared] of tries) {
    expect(Number(gap)).toBeGreaterThanOrEqual(295);
    expect(Number(lastSpared)).toBeLessThanOrEqual(305);
  }
  expect(text).toMatch(/\d+ callers got edition [23], and the backend was tried 4 times/);
});
