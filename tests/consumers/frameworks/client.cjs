const { once } = require('node:events');
const { request } = require('node:http');
const { text } = require('node:stream/consumers');
const { setTimeout: sleep } = require('node:timers/promises');

/** Sends a GET, or a POST if there is a body. The body comes late, so the server reads it in a later socket event. */
async function send(url, user, body) {
  const headers = { ...(user && { 'x-user': user }), ...(body && { 'content-type': 'application/json' }) };
  const outgoing = request(url, { method: body ? 'POST' : 'GET', headers, signal: AbortSignal.timeout(60_000) });
  const answer = once(outgoing, 'response');
  if (body) {
    outgoing.flushHeaders();
    await sleep(20);
  }
  outgoing.end(body && JSON.stringify(body));
  const [response] = await answer;
  const content = await text(response);
  const isJson = response.headers['content-type']?.includes('json');
  return { status: response.statusCode, headers: response.headers, body: isJson ? JSON.parse(content) : content };
}

/** The status and the body alone. */
async function ask(url, user, body) {
  const response = await send(url, user, body);
  return [response.status, response.body];
}

module.exports = { ask, send };
