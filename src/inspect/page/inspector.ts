import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { invalidArgument } from '../../base/errors';
import { aBoolean, aFunction, findOptionFault, required } from '../../base/rules';
import { report } from '../../runtime/settings';
import { currentView, startHistory, type View } from '../start';
import { Address } from './address';
import { dataOf, mainOf, pageOf } from './page';

/** The options of `inspector`. `Request` is the type of your framework's requests. */
export interface InspectorOptions<Request = IncomingMessage> {
  /** Says who may see the page. Only `true` admits, or a promise of it. */
  authorize: (request: Request) => boolean | PromiseLike<boolean>;
  /** Shows the text in arguments, masked as in logs. Default: only its length. */
  args?: boolean | undefined;
}

/** A handler for `node:http`, Express, Fastify or NestJS. It answers every request itself, and never rejects. */
export type InspectorHandler<Request = IncomingMessage> = (
  request: Request | IncomingMessage | { readonly raw: IncomingMessage },
  response: ServerResponse | { readonly raw: ServerResponse; hijack(): unknown },
) => Promise<void>;

/** What the requests of all those frameworks have. */
interface Asked {
  readonly method?: string | undefined;
  readonly url?: string | undefined;
  readonly headers: IncomingHttpHeaders;
}

interface Answer {
  readonly status: number;
  readonly type: string;
  readonly body: string;
  readonly headers?: Record<string, string>;
}

/** Marks a request for the part of the page that is refreshed, and the answer to it. */
const PART = 'proxyweave-part';
const POLICY = "default-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
const HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy': POLICY,
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
};

const refusal = (status: number, body: string): Answer => ({ status, type: 'text/plain', body });

function answerTo({ method, url = '', headers }: Asked, view: View): Answer {
  if (method !== 'GET' && method !== 'HEAD') {
    return { ...refusal(405, 'This page can only be read.'), headers: { allow: 'GET, HEAD' } };
  }
  const address = new Address(url);
  const { accept = '' } = headers;
  if (accept.includes('application/json') && !accept.startsWith('text/html')) {
    return { status: 200, type: 'application/json', body: JSON.stringify(dataOf(view, address)) };
  }
  const page = { status: 200, type: 'text/html' };
  if (PART in headers) return { ...page, body: mainOf(view, address).text, headers: { [PART]: 'main' } };
  const nonce = crypto.randomUUID();
  const allowed = `script-src 'nonce-${nonce}'; style-src 'nonce-${nonce}'; connect-src 'self'; img-src data:`;
  const policy = { 'content-security-policy': `${POLICY}; ${allowed}` };
  return { ...page, body: pageOf(view, address, nonce).text, headers: policy };
}

function send(response: Parameters<InspectorHandler>[1], { status, type, body, headers }: Answer): void {
  // Fastify wraps the response, and must be told that it has been answered.
  const raw = 'hijack' in response ? (response.hijack(), response.raw) : response;
  if (raw.headersSent) return;
  raw.writeHead(status, { ...HEADERS, 'content-type': `${type}; charset=utf-8`, ...headers }).end(body);
}

/**
 * Starts the history, and gives a handler for a page that shows this process's caches. Mount it at any path.
 *
 * @example
 * ```ts
 * app.get('/admin/caches', inspector({ authorize: (request: Request) => request.user?.isAdmin === true }));
 * ```
 */
export function inspector<Request = IncomingMessage>(options: InspectorOptions<Request>): InspectorHandler<Request> {
  const fault = findOptionFault(options, { authorize: required(aFunction), args: aBoolean });
  if (fault !== undefined)
    throw invalidArgument(`inspector(): ${fault} It needs \`authorize\` to say who may see the page.`);
  const { authorize, args = false } = options;
  startHistory({ args });

  /** Tells `onError`, since the visitor must learn nothing from a failure. */
  const failed = (error: unknown, answer: Answer): Answer => (report(error, 'inspector'), answer);

  async function answer(request: Request): Promise<Answer> {
    const forbidden = refusal(403, 'Forbidden');
    try {
      if ((await authorize(request)) !== true) return forbidden;
    } catch (error) {
      return failed(error, forbidden);
    }
    try {
      return answerTo(request as Asked, { history: currentView()!.history, showsText: args });
    } catch (error) {
      return failed(error, refusal(500, "The page couldn't be made. The error has gone to onError."));
    }
  }

  return async (request, response) => send(response, await answer(request as Request));
}
