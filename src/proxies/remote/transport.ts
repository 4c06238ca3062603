import { request as httpRequest, type IncomingMessage, type OutgoingHttpHeaders } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { readBody } from './body';

/** An HTTP reply. It has no body if that was over the limit. */
export interface Reply {
  readonly head: IncomingMessage;
  readonly body: Buffer | undefined;
}

/**
 * Sends one POST, and reads the reply. `fetch` won't do: it refuses some ports, and gives up after five minutes
 * whatever the caller's timeout.
 */
export function post(
  url: URL,
  body: string,
  { headers, signal, limit }: { headers: OutgoingHttpHeaders; signal: AbortSignal; limit: number },
): Promise<Reply> {
  return new Promise((resolve, reject) => {
    const send = url.protocol === 'https:' ? httpsRequest : httpRequest;
    const request = send(url, { method: 'POST', headers, signal }, (head) => {
      readBody(head, limit).then((bytes) => {
        if (bytes === undefined) request.destroy();
        resolve({ head, body: bytes });
      }, reject);
    });
    request.on('error', reject).end(body);
  });
}
