import assert from 'node:assert/strict';
import type { Server } from 'node:http';
import { type AddressInfo, connect } from 'node:net';
import type { Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { KEYS, time, type Timed } from '../harness/time';
import { counts, type Item, keys } from '../harness/work';

const HOST = '127.0.0.1';
const CONNECTIONS = 16;

type Request = (key: string) => Promise<Item>;

/** A client on a bare socket. It shares the measured process, where Node's own would cost as much as the server. */
function clientOf(port: number): Request {
  const socket = connect({ host: HOST, port, noDelay: true }).setEncoding('latin1');
  let received = '';
  let answer: (response: string) => void;
  socket.on('data', (text: string) => {
    received += text;
    // Every body is a flat JSON object.
    if (received.endsWith('}')) answer(received);
  });
  return async (key) => {
    received = '';
    socket.write(`GET /users/${key} HTTP/1.1\r\nHost: ${HOST}\r\nX-User: ann\r\n\r\n`);
    const response = await new Promise<string>((resolve) => (answer = resolve));
    assert.ok(response.startsWith('HTTP/1.1 200'), response);
    return JSON.parse(response.slice(response.indexOf('\r\n\r\n'))) as Item;
  };
}

/** The microseconds of CPU for one request, and a check that the body ran once for each key or for each request. */
export async function timeRequests(appModule: Type, runsFor: 'key' | 'request'): Promise<Timed> {
  const app = await NestFactory.create(appModule, { logger: false });
  const server = (await app.listen(0, HOST)) as Server;
  const clients = Array.from({ length: CONNECTIONS }, () => clientOf((server.address() as AddressInfo).port));

  async function share(request: Request, first: number, calls: number): Promise<number> {
    let sum = 0;
    for (let i = first; i < calls; i += CONNECTIONS) sum += (await request(keys[i & 255]!)).id;
    return sum;
  }

  const { value, calls } = await time(
    async (calls) => (await Promise.all(clients.map((request, i) => share(request, i, calls)))).reduce((a, b) => a + b),
    { stretch: 3, warmUpCalls: 15_000 },
  );
  assert.equal(counts.executions, runsFor === 'key' ? KEYS : calls, `the body must run once for each ${runsFor}`);
  return { value: value / 1000, calls };
}
