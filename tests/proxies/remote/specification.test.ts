import { Client } from 'jayson/promise';
import { Exposed, serve } from 'proxyweave/remote';
import { call, listen, post, reported } from './support';

@Exposed
class Calculator {
  heard: unknown[] = [];

  @Exposed({ params: ['minuend', 'subtrahend'] })
  subtract(minuend: number, subtrahend = 0) {
    return minuend - subtrahend;
  }
  sum(...terms: number[]) {
    return terms.reduce((a, b) => a + b);
  }
  update(...values: number[]) {
    this.heard.push(values);
  }
  notify_hello(value: number) {
    this.heard.push(value);
  }
  notify_sum(...terms: number[]) {
    this.heard.push(this.sum(...terms));
  }
  get_data() {
    return ['hello', 5];
  }
  greet({ name }: { name: string }) {
    return `Hello, ${name}`;
  }
}

const result = (value: unknown, id: unknown) => ({ jsonrpc: '2.0', result: value, id });
const error = (code: number, message: string, id: unknown = null) => ({ jsonrpc: '2.0', error: { code, message }, id });
const notification = (method: string, params?: unknown) => ({ jsonrpc: '2.0', method, params });
const INVALID = error(-32600, 'Invalid Request');
const UNPARSED = error(-32700, 'Parse error');

let service: Calculator;
let url: string;
beforeEach(async () => {
  url = await listen(serve((service = new Calculator())));
});

// Section 7 of https://www.jsonrpc.org/specification
describe('the examples of the JSON-RPC 2.0 specification', () => {
  test.each([
    ['positional parameters', call('subtract', [42, 23], 1), result(19, 1)],
    ['positional parameters, swapped', call('subtract', [23, 42], 2), result(-19, 2)],
    ['named parameters', call('subtract', { subtrahend: 23, minuend: 42 }, 3), result(19, 3)],
    ['named parameters, swapped', call('subtract', { minuend: 42, subtrahend: 23 }, 4), result(19, 4)],
    ['a method that does not exist', call('foobar', undefined, '1'), error(-32601, 'Method not found', '1')],
    ['invalid JSON', '{"jsonrpc": "2.0", "method": "foobar, "params": "bar", "baz]', UNPARSED],
    ['an invalid request object', { jsonrpc: '2.0', method: 1, params: 'bar' }, INVALID],
    ['a batch of invalid JSON', `[${JSON.stringify(call('sum', [1, 2, 4], '1'))},{"jsonrpc":"2.0","method"]`, UNPARSED],
    ['an empty array', [], INVALID],
    ['an invalid batch of one', [1], [INVALID]],
    ['an invalid batch', [1, 2, 3], [INVALID, INVALID, INVALID]],
  ])('%s', async (_, request, reply) => {
    const { status, json } = await post(url, request);
    expect([status, json]).toEqual([200, reply]);
  });

  test.each([
    ['a notification', notification('update', [1, 2, 3, 4, 5]), [[1, 2, 3, 4, 5]]],
    ['a notification of a method that does not exist', notification('foobar'), []],
    ['a batch of notifications', [notification('notify_sum', [1, 2, 4]), notification('notify_hello', [7])], [7, 7]],
  ])('%s', async (_, request, heard) => {
    expect(await post(url, request)).toMatchObject({ status: 204, text: '' });
    expect(service.heard).toEqual(heard);
  });

  test('a mixed batch', async () => {
    const { json } = await post(url, [
      call('sum', [1, 2, 4], '1'),
      notification('notify_hello', [7]),
      call('subtract', [42, 23], '2'),
      { foo: 'boo' },
      call('foo.get', { name: 'myself' }, '5'),
      call('get_data', undefined, '9'),
    ]);
    const missing = error(-32601, 'Method not found', '5');
    expect(json).toEqual([result(7, '1'), result(19, '2'), INVALID, missing, result(['hello', 5], '9')]);
    expect(service.heard).toEqual([7]);
  });
});

test.each([null, 0, '', -1.5])('the id %j gets a reply, with a result even from a void method', async (id) => {
  expect((await post(url, call('update', [], id))).json).toEqual(result(null, id));
});

test.each([
  [{ ...call('sum', [1]), jsonrpc: '1.0' }, 1],
  [call('sum', null), 1],
  [call('sum', [1], {}), null],
  [call('sum', [1], true), null],
  ['null', null],
])('%j is an invalid request', async (request, id) => {
  expect((await post(url, request)).json).toEqual({ ...INVALID, id });
});

test('named parameters may be left out, but not unknown', async () => {
  expect((await post(url, call('subtract', { minuend: 4 }))).json.result).toBe(4);
  expect((await post(url, call('subtract', { minuend: 4, typo: 1 }))).json.error).toEqual({
    code: -32602,
    message: 'Invalid params',
    data: "There is no parameter 'typo'. The names are: minuend, subtrahend.",
  });
});

test('a notification that fails gets no reply, and goes to onError', async () => {
  expect((await post(url, notification('sum', []))).status).toBe(204);
  expect(reported).toEqual([{ error: expect.any(TypeError), name: 'Calculator.sum' }]);
});

test('jayson, an independent client, makes calls, notifications and batches', async () => {
  const client = Client.http({ host: '127.0.0.1', port: new URL(url).port });
  expect(await client.request('subtract', [5, 3])).toMatchObject({ result: 2 });
  expect(await client.request('greet', { name: 'Zoë' })).toMatchObject({ result: 'Hello, Zoë' });
  expect(await client.request('missing', [])).toMatchObject({ error: { code: -32601 } });
  await client.request('notify_hello', [1], null as never);
  expect(service.heard).toEqual([1]);
  const batch = [client.request('sum', [1, 2], 'a', false), client.request('get_data', [], 'b', false)];
  expect(await client.request(batch)).toEqual([result(3, 'a'), result(['hello', 5], 'b')]);
});
