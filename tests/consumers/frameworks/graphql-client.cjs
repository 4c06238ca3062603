const { createClient } = require('graphql-ws');
const WebSocket = require('ws');
const { send } = require('./client.cjs');

/** The body of the answer to a query. */
const query = async (url, user, text) => (await send(`${url}/graphql`, user, { query: text })).body;

/** Subscribes over graphql-ws, on a connection of its own. `close` ends that. */
function subscribe(url, connectionParams, text) {
  const address = `${url.replace('http', 'ws')}/graphql`;
  const client = createClient({ url: address, webSocketImpl: WebSocket, connectionParams, retryAttempts: 0 });
  const events = client.iterate({ query: text });
  return {
    events,
    // An error that ends the subscription is given like one that comes in an event.
    next: () =>
      events.next().then(
        ({ value }) => value,
        (errors) => ({ errors }),
      ),
    close: () => client.dispose(),
  };
}

module.exports = { query, subscribe };
