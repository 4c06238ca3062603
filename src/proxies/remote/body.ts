import type { IncomingMessage } from 'node:http';

/** A request's or a reply's body; `undefined` as soon as it is known to pass `limit`. It rejects if it is cut off. */
export function readBody(message: IncomingMessage, limit: number): Promise<Buffer | undefined> {
  return new Promise((resolve, reject) => {
    if (Number(message.headers['content-length']) > limit) return resolve(undefined);
    const chunks: Buffer[] = [];
    let size = 0;
    const onData = (chunk: Buffer): void => {
      if ((size += chunk.length) <= limit) return void chunks.push(chunk);
      message.off('data', onData);
      chunks.length = 0;
      resolve(undefined);
    };
    const onClose = (): void => {
      if (!message.readableEnded) reject(new Error('the connection closed in the middle of the body'));
    };
    if (message.destroyed) return onClose();
    message.on('data', onData).on('error', reject).on('close', onClose);
    message.on('end', () => resolve(Buffer.concat(chunks))).resume();
  });
}

/** The value in a JSON body; `undefined` unless it is JSON in UTF-8. */
export function parseBody(body: Uint8Array): unknown {
  try {
    return JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(body));
  } catch {
    return undefined;
  }
}
