import fc from 'fast-check';
import { isLoaded, lazy, Logged } from 'proxyweave';
import { recorder } from '../../weaver/scenery';

const { records, logger } = recorder();

class Echo {
  @Logged({ logger, args: true, result: true, redact: ['cardNumber'] })
  echo(value: unknown) {
    return [value];
  }
}

function logged(value: unknown) {
  expect(new Echo().echo(value)[0]).toBe(value);
  const { args, result } = records.pop()!;
  expect(result).toEqual(args);
  return args![0];
}

test.each(['password', 'PASSWORD', 'accessToken', 'client_secret', 'Authorization', 'set-cookie', 'CARDNUMBER'])(
  '%s is masked, and the original keeps it',
  (name) => {
    const value = { user: 'ada', nested: [{ [name]: { value: 'hunter2' } }] };
    expect(logged(value)).toEqual({ user: 'ada', nested: [{ [name]: '[REDACTED]' }] });
    expect(value.nested[0]![name]).toEqual({ value: 'hunter2' });
  },
);

test('secrets are masked in every kind of container', () => {
  class Login {
    password = 'hunter2';
  }
  const pairs: [string, string][] = [['password', 'hunter2']];
  for (const container of [new Login(), new Map(pairs), new Headers(pairs), new URLSearchParams(pairs)]) {
    expect(logged(container)).toEqual({ password: '[REDACTED]' });
  }
  expect(logged(new URL('https://ada:hunter2@example.com/a?token=hunter2'))).toBe('https://example.com/a');
});

test('no secret survives at any depth', () => {
  const wrappers = [
    (x: unknown) => [x],
    (x: unknown) => ({ x }),
    (x: unknown) => new Set([x]),
    (x: unknown) => new Map([[x, x]]),
  ];
  fc.assert(
    fc.property(fc.array(fc.constantFrom(...wrappers), { maxLength: 10 }), (path) => {
      const value = path.reduce((inner: unknown, wrap) => wrap(inner), { token: 'hunter2' });
      expect(JSON.stringify(logged(value))).not.toContain('hunter2');
    }),
    { seed: 3 },
  );
});

test('what JSON lacks is described', () => {
  const cyclic: Record<string, unknown> = {};
  cyclic.self = cyclic;
  const { proxy: revoked, revoke } = Proxy.revocable({}, {});
  revoke();
  expect(logged([1n, () => {}, new Date(0), new Uint8Array(3), new TypeError('bad'), cyclic, revoked])).toEqual([
    '1',
    '[Function]',
    '1970-01-01T00:00:00.000Z',
    '[3 bytes]',
    'TypeError: bad',
    { self: '[Circular]' },
    '[Unreadable]',
  ]);
});

test('no getter, toJSON or lazy factory is run', () => {
  const run = jest.fn();
  const standIn = lazy(() => ({}));
  const value = Object.defineProperty({ toJSON: run, standIn }, 'total', { get: run, enumerable: true });
  expect(JSON.stringify(logged(value))).toBe('{"toJSON":"[Function]","standIn":"[not loaded]","total":"[Getter]"}');
  expect(run).not.toHaveBeenCalled();
  expect(isLoaded(standIn)).toBe(false);
});

test('the size is capped, whatever the shape', () => {
  const long = 'x'.repeat(10_000);
  const wide = Object.fromEntries(Array.from({ length: 5000 }, (_, n) => [`${n}${long}`, long]));
  let deep: unknown = long;
  for (let depth = 0; depth < 20_000; depth++) deep = [deep, deep];
  for (const value of [long, wide, deep, new Array(1e9), Array(5000).fill(long)]) {
    expect(JSON.stringify(logged(value)).length).toBeLessThan(4000);
  }
});

test('a field called __proto__ stays a field', () => {
  expect(JSON.stringify(logged(JSON.parse('{"__proto__":{"a":1}}')))).toBe('{"__proto__":{"a":1}}');
});
