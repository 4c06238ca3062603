import { type Agent, request as httpRequest, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { readBody } from './body';
import { connectionError, type Progress } from './diagnosis';

/** An HTTP reply. It has no body if that was over the limit. */
export interface Reply {
  readonly head: IncomingMessage;
  readonly body: Buffer | undefined;
}

/** How to send one request. */
export interface PostOptions {
  readonly headers: OutgoingHttpHeaders;
  readonly agent: Agent | undefined;
  readonly signal: AbortSignal;
  /** The largest reply body. */
  readonly limit: number;
  /** Names the call in an error. */
  readonly where: string;
}

/**
 * Sends one POST, and reads the reply. `fetch` won't do: it refuses some ports, and gives up after five minutes
 * whatever the caller's timeout.
 */
export function post(url: URL, body: string, { headers, agent, signal, limit, where }: PostOptions): Promise<Reply> {
  let progress: Progress = 'connecting';
  return new Promise<Reply>((resolve, reject) => {
    const send = url.protocol === 'https:' ? httpsRequest : httpRequest;
    const request = send(url, { method: 'POST', headers, agent, signal }, (head) => {
      progress = 'answering';
      readBody(head, limit).then((bytes) => {
        resolve({ head, body: bytes });
        if (bytes === undefined) request.destroy();
      }, reject);
    });
    request.on('socket', (socket) => {
      if (request.reusedSocket) progress = 'sent on a reused socket';
      else if (socket.connecting) socket.once('connect', () => (progress = 'sent'));
      else if (!socket.destroyed) progress = 'sent';
    });
    // Without a listener, Node drops the socket and says nothing.
    request.on('upgrade', (head, socket) => {
      resolve({ head, body: Buffer.alloc(0) });
      socket.destroy();
    });
    request.on('error', reject).end(body);
  }).catch((cause: unknown) => {
    throw connectionError(cause, progress, where);
  });
}
