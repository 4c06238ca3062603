import { runDemo } from '../support/run-demo';

let run: ReturnType<typeof runDemo>;
beforeAll(() => {
  run = runDemo('gateway');
}, 120_000);

/** The requests that the demo printed under a heading. */
function requests(heading: string) {
  const section = run.stdout.split('\n\n').find((text) => text.startsWith(heading)) ?? '';
  return [...section.matchAll(/GET (\S+) as \w+ -> (\d+) (.*?) ?(\{.*)/g)].map(([, path, status, headers, body]) => ({
    path,
    status: Number(status),
    headers,
    body: JSON.parse(body!),
  }));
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
    { body: { error: 'CIRCUIT_OPEN' } },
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
