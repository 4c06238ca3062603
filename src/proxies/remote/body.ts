import { constants } from 'node:buffer';
import type { IncomingMessage } from 'node:http';

/** The encodings whose text gives back the bytes of a UTF-8 body. */
const REVERSIBLE: readonly string[] = ['utf8', 'latin1', 'hex', 'base64', 'base64url'];

/** Undoes a `setEncoding` by middleware that would lose bytes. It returns false if some may be lost already. */
export function keepBytes(message: IncomingMessage): boolean {
  if (message.readableEncoding === null || REVERSIBLE.includes(message.readableEncoding)) return true;
  if (message.readableLength > 0) return false;
  message.setEncoding('latin1');
  return true;
}

function readChunks(message: IncomingMessage, limit: number): Promise<Buffer[] | undefined> {
  return new Promise((resolve, reject) => {
    if (Number(message.headers['content-length']) > limit) return resolve(undefined);
    const chunks: Buffer[] = [];
    let size = 0;
    const onData = (chunk: Buffer | string): void => {
      const bytes = typeof chunk === 'string' ? Buffer.from(chunk, message.readableEncoding ?? 'utf8') : chunk;
      if ((size += bytes.length) <= limit) return void chunks.push(bytes);
      message.off('data', onData);
      chunks.length = 0;
      resolve(undefined);
    };
    const onClose = (): void => {
      if (!message.readableEnded) reject(new Error('the connection closed in the middle of the body'));
    };
    if (message.destroyed) return onClose();
    message.on('data', onData).on('error', reject).on('close', onClose);
    message.on('end', () => resolve(chunks)).resume();
  });
}

/** A request's or a reply's body; `undefined` as soon as it is known to pass `limit`. It rejects if it is cut off. */
export async function readBody(message: IncomingMessage, limit: number): Promise<Buffer | undefined> {
  // Joined here, since a throw in a stream's listener would end the process.
  const chunks = await readChunks(message, Math.min(limit, constants.MAX_LENGTH));
  return chunks && Buffer.concat(chunks);
}

/** The value in a JSON body; `undefined` unless it is JSON in UTF-8. */
export function parseBody(body: Uint8Array): unknown {
  try {
    return JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(body));
  } catch {
    return undefined;
  }
}
