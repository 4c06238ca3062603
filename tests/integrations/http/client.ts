import { once } from 'node:events';
import { type Agent, type IncomingMessage, request } from 'node:http';
import { text } from 'node:stream/consumers';

/** Sends the headers and half of a POST's body. The rest comes with `finish`, so the server reads it in a later event. */
export function begin(url: string, user: string | undefined, method = 'GET', agent: Agent | false = false) {
  const headers = { ...(user && { 'x-user': user }), ...(method === 'POST' && { 'content-type': 'application/json' }) };
  const outgoing = request(url, { method, headers, agent });
  const answer = once(outgoing, 'response').then(async (event) => {
    const response = event[0] as IncomingMessage;
    const content = await text(response);
    const body = response.headers['content-type']?.includes('json') ? JSON.parse(content) : content;
    return { status: response.statusCode, headers: response.headers, body, reused: outgoing.reusedSocket };
  });
  if (method === 'POST') outgoing.write('{"note":');
  else outgoing.end();
  return {
    answer,
    finish: () => void (outgoing.writableEnded || outgoing.end('1}')),
    abort() {
      answer.catch(() => {});
      outgoing.destroy();
    },
  };
}

/** The status and the body of the answer to a GET. */
export async function ask(url: string, user?: string) {
  const { status, body } = await begin(url, user).answer;
  return [status, body];
}
