import { ObjectId } from 'bson';
import fc from 'fast-check';
import mongoose from 'mongoose';
import { isLoaded, lazy, Logged, type LoggedOptions } from 'proxyweave';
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

function loggedWith(options: LoggedOptions, value: unknown) {
  class Sink {
    @Logged({ logger, args: true, ...options })
    take(_value: unknown) {}
  }
  new Sink().take(value);
  return records.pop()!.args![0];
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

describe('an instance with toJSON', () => {
  const schema = new mongoose.Schema(
    { name: String, pin: String, token: String },
    { _id: false, autoCreate: false, autoIndex: false },
  );
  schema.set('toJSON', { transform: (_, { pin: _pin, ...shown }) => shown });
  const card = new (mongoose.model('Card', schema))({ name: 'ada', pin: '4321', token: 'hunter2' });

  test('shows its class alone', () => {
    class Account {
      pin = '4321';
      toJSON() {
        throw new Error('run');
      }
    }
    expect(logged({ card, account: new Account() })).toEqual({ card: '[Card]', account: '[Account]' });
  });

  test('shows its JSON form under `toJSON`, masked', () => {
    expect(loggedWith({ toJSON: true }, [card])).toEqual([{ name: 'ada', token: '[REDACTED]' }]);
  });

  test('never fails the call, whatever its toJSON does', () => {
    const endless = (): object => ({ toJSON: endless });
    const values = [{ toJSON: () => JSON.parse('') }, endless(), { toJSON: () => 'token=hunter2' }];
    expect(loggedWith({ toJSON: true }, values)).toEqual(['[Unreadable]', '…', 'token=[REDACTED]']);
  });
});

test('`reveal` shows the fields that it names, unless `redact` does too, and still masks within them', () => {
  const value = { max_tokens: 500, token: 'hunter2', tokenUsage: { total: 7, apiKey: 'hunter2' }, tokenId: 1 };
  expect(loggedWith({ reveal: ['maxTokens', 'tokenUsage', 'tokenId'], redact: 'tokenId' }, value)).toEqual({
    max_tokens: 500,
    token: '[REDACTED]',
    tokenUsage: { total: 7, apiKey: '[REDACTED]' },
    tokenId: '[REDACTED]',
  });
});

test('an AggregateError shows its reasons, masked', () => {
  const error = new AggregateError([new Error('token=hunter2'), new TypeError('bad')], 'all failed');
  expect(logged(error)).toBe('AggregateError: all failed (Error: token=[REDACTED]; TypeError: bad)');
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

// prettier-ignore
test.each([
  'apiKey', 'x-api-key', 'API_KEY', 'jwt', 'idJwt', 'privateKey', 'private_key', 'passphrase', 'passwd', 'db.pwd',
  'credentials', 'AWS_ACCESS_KEY_ID', 'Ocp-Apim-Subscription-Key', 'pass', 'auth', 'card_number',
])('%s is a secret in any spelling', (name) => {
  expect(logged({ [name]: 'hunter2' })).toEqual({ [name]: '[REDACTED]' });
});

test.each([
  ['postgres://app:hunter2@db', 'postgres://app:[REDACTED]@db'],
  ['redis://:hun@ter2@db:6379/0?by=a@b', 'redis://:[REDACTED]@db:6379/0?by=a@b'],
  [
    'no route to amqp://app:hun/ter2@a or amqp://app:x@b',
    'no route to amqp://app:[REDACTED]@a or amqp://app:[REDACTED]@b',
  ],
  [`https://app:${'hunter2'.repeat(60)}@a/`, 'https://app:[REDACTED]@a/'],
  ['/feed?page=2&api_key=hunter2&sort=new', '/feed?page=2&api_key=[REDACTED]&sort=new'],
  ['Server=db;Password={hun;ter2};Pooling=true', 'Server=db;Password=[REDACTED];Pooling=true'],
  ['{"user":"ada","password":"hun\\"ter2"}', '{"user":"ada","password":"[REDACTED]"}'],
  [
    'GET / HTTP/1.1\r\nAuthorization: Basic aHVudGVyMg==\r\nHost: a',
    'GET / HTTP/1.1\r\nAuthorization: [REDACTED]\r\nHost: a',
  ],
  ['Bearer hunter2', 'Bearer [REDACTED]'],
  ['sent eyJhbGciOiJub25lIn0.e30.c2ln twice', 'sent [REDACTED] twice'],
  ['-----BEGIN EC PRIVATE KEY-----\nhunter2\n-----END', '-----BEGIN EC PRIVATE KEY-----[REDACTED]-----END'],
])('a secret inside text is masked (%#)', (text, masked) => {
  expect(logged(text)).toBe(masked);
});

test.each([
  [
    [
      ['Accept', 'text/html'],
      ['Authorization', 'hunter2'],
    ],
  ],
  [[['set-cookie', ['hunter2']]]],
  [['Host', 'a', 'X-Api-Key', 'hunter2']],
  [[{ name: 'Authorization', value: 'hunter2' }]],
  [{ Name: '/prod/db/password', Value: 'hunter2' }],
  [new Error('no route to postgres://app:hunter2@db')],
  [new URL('postgres://app:hunter2@db/shop')],
])('a secret is masked in %j', (value) => {
  expect(JSON.stringify(logged(value))).not.toContain('hunter2');
});

test.each([
  [{ key: 'user:1', author: 'ada', passenger: 'bob', pass: true, auth: { user: 'ada' } }],
  [['secretary', 'ada', 'Accept', 'text/html']],
  ['https://example.com:8443/@ada?mail=a@b.c and http://[::1]:80/a@b'],
  ['TokenExpiredError: invalid token: the bearer of bad news'],
])('%j holds no secret, and stays as it is', (value) => {
  expect(logged(value)).toEqual(value);
});

describe("a class's `redact`", () => {
  const person = { ssn: '1', iban: '2', pin: '3', city: 'Oslo' };
  const shown = () =>
    Object.entries(records.pop()!.result as object).flatMap(([name, value]) => (value === '[REDACTED]' ? [] : name));

  @Logged({ logger, result: true, redact: 'ssn' })
  class People {
    @Logged({ logger, result: true, redact: 'iban' })
    own() {
      return person;
    }
    @Logged({ logger, result: true })
    get first() {
      return person;
    }
    @Logged({ logger, result: true })
    static sample() {
      return person;
    }
    covered() {
      return person;
    }
  }

  test("adds to a member's, and the member's stays its own", () => {
    new People().own();
    expect(shown()).toEqual(['pin', 'city']);
    new People().covered();
    expect(shown()).toEqual(['iban', 'pin', 'city']);
  });

  test('reaches a getter, a static method and a method taken off its object', () => {
    const { own } = new People();
    for (const call of [() => new People().first, () => People.sample(), () => own()]) {
      call();
      expect(shown()).not.toContain('ssn');
    }
  });

  test("reaches a subclass, whose own doesn't reach back", () => {
    @Logged({ logger, result: true, redact: 'pin' })
    class Staff extends People {
      @Logged({ logger, result: true })
      added() {
        return person;
      }
    }
    new Staff().added();
    expect(shown()).toEqual(['iban', 'city']);
    new Staff().own();
    expect(shown()).toEqual(['city']);
    new People().own();
    expect(shown()).toEqual(['pin', 'city']);
  });
});

test('an ObjectId is shown as its digits', () => {
  const id = new ObjectId();
  expect(logged({ id })).toEqual({ id: id.toHexString() });
});

describe('one rule for names', () => {
  const json = JSON.stringify;
  const forms = (name: string, value: string) => [
    { [name]: value },
    { [`user[${name}]`]: value },
    [name, value],
    { name, value },
    `a=1&${name}=${value}`,
    `user[${name}]=${value}`,
    `user%5B${name}%5D=${value}`,
    `next=%2F%3F${name}%3D${value}`,
    `set ${name} = '${value}'`,
    `run --${name} ${value}`,
    `curl -H "${name}: ${value}"`,
    `curl -H '${name}:${value}'`,
    `headers:\n  ${name}: Basic ${value}`,
    `Error: ${name}: ${value}`,
    `got { ${name}: '${value}' }`,
    json(`a\n${name}: ${value}`),
    json({ [name]: value }, null, 2),
    json({ body: json({ [name]: value }) }),
    json(json({ body: json({ [name]: value }) })),
  ];

  // prettier-ignore
  test.each([
    'passwordConfirmation', 'password_confirmation', 'SecretString', 'tokens', 'x-api-key', 'DB_PASS', 'DB_PASS_PROD',
    'SSHPASS', 'smtpPass', 'lobbyPass', 'basicAuth', 'authHeader', 'card_number',
  ])('%s is masked in every form', (name) => {
    expect(forms(name, 'hunter2').map((form) => json(logged(form))).filter((line) => line.includes('hunter2'))).toEqual([]);
  });

  test.each(['compass', 'bypass', 'allowBypass', 'passenger', 'author', 'authMethod'])(
    '%s is masked in none',
    (name) => {
      for (const form of forms(name, 'ada')) expect(logged(form)).toEqual(form);
    },
  );

  test('a string in JSON is masked to its end and no further, however often it is quoted', () => {
    const text = fc.string({ unit: fc.constantFrom(...'a"\'\\\n{}[],:= '), minLength: 1, maxLength: 6 });
    fc.assert(
      fc.property(text, fc.nat(2), (secret, depth) => {
        const quoted = (token: string) =>
          Array.from({ length: depth }).reduce((body: string) => json({ body }), json({ token, user: 'ada' }));
        expect(logged(quoted(secret))).toBe(quoted('[REDACTED]'));
      }),
      { seed: 5, numRuns: 300 },
    );
  });
});

test.each([
  ['{"passcode":123456,"tokens":["a]",{"b":1}],"id":7}', '{"passcode":[REDACTED],"tokens":[REDACTED],"id":7}'],
  ['{"API Key":\n"hunter2"}', '{"API Key":\n"[REDACTED]"}'],
  ['{"auth":{"user":"ada","pass":"hunter2"}}', '{"auth":{"user":"ada","pass":"[REDACTED]"}}'],
  ['{"password":"hunter2', '{"password":"[REDACTED]'],
  ['curl -H "x-api-key: hunter2" /a', 'curl -H "x-api-key: [REDACTED]" /a'],
  ['wrong password: hunter2', 'wrong password: [REDACTED]'],
  ['https://hunter2@git.example/repo', 'https://[REDACTED]@git.example/repo'],
  ['https://hunter2:@api.example', 'https://[REDACTED]:@api.example'],
  [`https://${'f'.repeat(32)}:hunter2@api.example`, 'https://[REDACTED]:[REDACTED]@api.example'],
  ['https://x-access-token:hunter2@git.example', 'https://x-access-token:[REDACTED]@git.example'],
  ['smtp://ada@mail.example:hunter2@relay', 'smtp://ada@mail.example:[REDACTED]@relay'],
  ['postgres://app:123#hunter2@db/x', 'postgres://app:[REDACTED]@db/x'],
  ['postgres://app:123/hunter2@db/x', 'postgres://app:[REDACTED]@db/x'],
  ['postgres://app:123?hunter2@db/x', 'postgres://app:[REDACTED]@db/x'],
])('%j is logged as %j', (text, masked) => {
  expect(logged(text)).toBe(masked);
});

test.each([
  'JsonWebTokenError: jwt malformed\n    at verify (/app/jsonwebtoken/token.js:12:3)\n    at token.js:1:2',
  'ssh://git@git.example/repo http://localhost:4873/pkg@1.0.0 postgres://db:5432/x?user=a@b http://auth:8080/',
  '{"pass":true,"auth":null}',
])('%j stays readable', (text) => {
  expect(logged(text)).toBe(text);
});
