const { once } = require('node:events');
const { createServer } = require('node:net');
const { ClientTCP } = require('@nestjs/microservices');
const { lastValueFrom, materialize, toArray } = require('rxjs');
const WebSocket = require('ws');

/** A loopback port that was free a moment ago, for a microservice, which doesn't tell which port it took. */
async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** Every value, and the error if there is one, that a microservice answers a message with. */
async function call(port, pattern, data = {}) {
  const client = new ClientTCP({ host: '127.0.0.1', port });
  try {
    const notifications = await lastValueFrom(client.send(pattern, data).pipe(materialize(), toArray()));
    return notifications.flatMap(({ kind, value, error }) =>
      kind === 'C' ? [] : kind === 'N' ? { value } : { error },
    );
  } finally {
    await client.close();
  }
}

/** The first `count` answers of a gateway to one message, on a connection of its own. */
async function emit(url, event, { count = 1, data = {}, headers } = {}) {
  const socket = new WebSocket(url.replace('http', 'ws'), { headers });
  await once(socket, 'open');
  const answers = [];
  await new Promise((resolve) => {
    socket.on('message', (message) => answers.push(JSON.parse(message)) === count && resolve());
    socket.send(JSON.stringify({ event, data }));
  });
  socket.close();
  return answers;
}

module.exports = { call, emit, freePort };
