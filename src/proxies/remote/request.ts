import type { IncomingMessage } from 'node:http';
import { invalidArgument } from '../../base/errors';
import { keepBytes, parseBody, readBody } from './body';
import { CODEC_HEADER, CODEC_VERSION, type Fault, standard } from './protocol';

const MAX_NESTING = 64;
const MAX_BATCH = 100;

// A page on another site can't send this type without the browser asking the server first.
const JSON_TYPE = /^application\/json(-rpc)?\s*(;|$)/i;
const OTHER_CHARSET = /;\s*charset=(?!"?utf-?8\b)/i;
const [QUOTE, BACKSLASH, OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('"\\[]{}');

/** The JSON of an HTTP request, or why none of it will be run. */
export type ParsedRequest = { readonly json: unknown } | { readonly status: number; readonly error: Fault };

function refuse(status: number, reason?: string): ParsedRequest {
  return { status, ...standard('request', reason) };
}

const TOO_DEEP = refuse(200, `The body is nested more than ${MAX_NESTING} deep. Send flatter data.`);

/** Works on the bytes, so that nothing is built for a body that will be refused. */
function isTooDeep(body: Uint8Array): boolean {
  let depth = 0;
  let inString = false;
  for (let i = 0; i < body.length && depth <= MAX_NESTING; i++) {
    const byte = body[i];
    if (byte === QUOTE) inString = !inString;
    else if (inString) i += byte === BACKSLASH ? 1 : 0;
    else if (byte === OPEN_LIST || byte === OPEN_OBJECT) depth++;
    else if (byte === CLOSE_LIST || byte === CLOSE_OBJECT) depth--;
  }
  return depth > MAX_NESTING;
}

function checkHead({ method, headers, readableEnded }: IncomingMessage): ParsedRequest | undefined {
  if (method !== 'POST') return refuse(405, 'Use POST.');
  const type = headers['content-type'] ?? '';
  if (!JSON_TYPE.test(type) || OTHER_CHARSET.test(type)) {
    return refuse(415, 'Send Content-Type: application/json, in UTF-8.');
  }
  // A body parser has undone the compression already.
  if (!readableEnded && (headers['content-encoding'] ?? 'identity') !== 'identity') {
    return refuse(415, 'Send the body uncompressed.');
  }
  const isKnown = (headers[CODEC_HEADER] ?? CODEC_VERSION) === CODEC_VERSION;
  return isKnown ? undefined : refuse(415, `Set ${CODEC_HEADER} to ${CODEC_VERSION}, or leave it out.`);
}

/** The body that middleware has read, as bytes again, so that it meets the same limits; `undefined` if too deep. */
function bodyLeftOn(request: IncomingMessage): Buffer | undefined {
  const body: unknown = Reflect.get(request, 'body');
  if (body === undefined) {
    throw invalidArgument('serve(): the body has been read, but is not in `request.body`. Mount serve() earlier.');
  }
  if (Buffer.isBuffer(body)) return body;
  try {
    return Buffer.from(typeof body === 'string' ? body : JSON.stringify(body));
  } catch (error) {
    if ((error as Error).name === 'RangeError') return undefined;
    throw error;
  }
}

/** Reads an HTTP request and applies the limits. It gives `undefined` if the client has gone. */
export async function readRequest(request: IncomingMessage, maxBodyBytes: number): Promise<ParsedRequest | undefined> {
  const refusal = checkHead(request);
  if (refusal !== undefined) return refusal;
  let body: Buffer | undefined | null;
  if (request.readableEnded) {
    body = bodyLeftOn(request);
    if (body === undefined) return TOO_DEEP;
  } else {
    if (!keepBytes(request)) {
      throw invalidArgument(
        `serve(): middleware has decoded the body as ${request.readableEncoding}, which loses bytes. Use 'utf8', or mount serve() earlier.`,
      );
    }
    body = await readBody(request, maxBodyBytes).catch(() => null);
    if (body === null) return undefined;
  }
  if (body === undefined || body.length > maxBodyBytes) {
    return refuse(413, `The body is over ${maxBodyBytes} bytes. Send less, or raise the server's \`maxBodyBytes\`.`);
  }
  if (isTooDeep(body)) return TOO_DEEP;
  const json = parseBody(body);
  if (json === undefined) return { status: 200, ...standard('parse') };
  if (!Array.isArray(json)) return { json };
  if (json.length > MAX_BATCH) return refuse(200, `The batch has more than ${MAX_BATCH} requests. Split it.`);
  return json.length === 0 ? refuse(200) : { json };
}
