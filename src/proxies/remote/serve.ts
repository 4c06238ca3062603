import type { IncomingMessage, ServerResponse } from 'node:http';
import { AccessDeniedError, invalidArgument } from '../../base/errors';
import { aCount, aFunction, findOptionFault } from '../../base/rules';
import { show } from '../../base/text';
import { startTimer } from '../../base/timers';
import { isObject } from '../../base/values';
import { runAs } from '../../context/caller';
import { principalsInUse } from '../principals';
import { currentFrame, DETACHED, runInFrame } from '../../context/frame';
import type { Principal } from '../../base/principal';
import { report } from '../../runtime/settings';
import { dispatch, type Encoding, failure } from './dispatch';
import { mayExposeAny } from './exposed';
import { faultFor } from './faults';
import {
  type Call,
  CODEC_HEADER,
  CODEC_VERSION,
  fieldsOf,
  isCall,
  isId,
  type Outcome,
  replyTo,
  standard,
} from './protocol';
import { readRequest } from './request';

/** The options of `serve`. */
export interface ServeOptions<Request extends IncomingMessage = IncomingMessage> {
  /** Says who is calling, once for each HTTP request. If it throws, nothing runs. Default: everyone is anonymous. */
  authenticate?:
    ((request: Request) => Principal | null | undefined | PromiseLike<Principal | null | undefined>) | undefined;
  /** The largest request body. Default: 1 MiB. */
  maxBodyBytes?: number | undefined;
}

type Run = (call: Call) => Outcome | Promise<Outcome>;

const DRAIN_MS = 5000;

function send(request: IncomingMessage, response: ServerResponse, status: number, reply: unknown): void {
  // Middleware may have answered first, with a timeout of its own.
  if (response.headersSent) return;
  const body = reply === undefined ? undefined : JSON.stringify(reply);
  if (status === 405) response.setHeader('allow', 'POST');
  if (request.headers[CODEC_HEADER] === CODEC_VERSION) response.setHeader(CODEC_HEADER, CODEC_VERSION);
  if (body !== undefined) response.setHeader('content-type', 'application/json; charset=utf-8');
  response.setHeader('x-content-type-options', 'nosniff');
  response.statusCode = status;
  response.end(body);
  if (request.complete) return;
  // Closing on a client that is still sending would lose the reply, so the rest is thrown away, for a while.
  const cancel = startTimer(DRAIN_MS, () => request.destroy(), true);
  request.on('close', cancel).resume();
}

/** Ends a request that couldn't be answered. It never throws, though middleware's hooks on the response may. */
function fail(request: IncomingMessage, response: ServerResponse, error: unknown): void {
  report(error, 'serve');
  try {
    send(request, response, 500, replyTo(null, standard('internal')));
    if (response.writableEnded) return;
  } catch {
    // The first failure has been reported.
  }
  // Or the client would wait for the rest until its time is up.
  response.destroy();
}

/** The reply to a request or a batch; `undefined` if it holds only notifications. */
async function answer(json: unknown, run: Run): Promise<unknown> {
  const answerOne = async (entry: unknown): Promise<object | undefined> => {
    const { id } = fieldsOf(entry);
    if (!isCall(entry)) return replyTo(isId(id) ? id : null, standard('request'));
    const outcome = await run(entry);
    return entry.id === undefined ? undefined : replyTo(entry.id, outcome);
  };
  if (!Array.isArray(json)) return answerOne(json);
  const replies = (await Promise.all(json.map(answerOne))).filter((reply) => reply !== undefined);
  return replies.length > 0 ? replies : undefined;
}

/** Runs `body` as `principal` alone. A request inherits the context of the code that opened the server's port. */
function runAfresh<T>(principal: Principal | null | undefined, body: () => T): T {
  const run = (): T => (principal || principalsInUse() ? runAs(principal, body) : body());
  return currentFrame() ? runInFrame(DETACHED, run) : run();
}

/**
 * Returns an HTTP handler that answers JSON-RPC 2.0 requests with the `@Exposed` methods of `service`.
 *
 * @example
 * ```ts
 * createServer(serve(users, { authenticate: (request) => verify(request.headers.authorization) })).listen(8080);
 * ```
 */
export function serve<Request extends IncomingMessage = IncomingMessage>(
  service: object,
  options: ServeOptions<Request> = {},
): (request: Request, response: ServerResponse) => void {
  if (!isObject(service)) throw invalidArgument(`serve() needs an object, not ${show(service)}.`);
  const fault = findOptionFault(options, { authenticate: aFunction, maxBodyBytes: aCount });
  if (fault !== undefined) throw invalidArgument(`serve(): ${fault}`);
  if (!mayExposeAny(service)) {
    throw invalidArgument('serve(): the service exposes nothing. Put @Exposed on a method, and pass an instance.');
  }
  const { authenticate, maxBodyBytes = 1024 * 1024 } = options;

  async function answerAsCaller(request: Request, json: unknown): Promise<unknown> {
    const encoding: Encoding = request.headers[CODEC_HEADER] === CODEC_VERSION ? 'typed' : 'plain';
    let principal: Principal | null | undefined;
    try {
      principal = await authenticate?.(request);
    } catch (error) {
      const isPublic = faultFor(error) !== undefined;
      if (!isPublic) report(error, 'serve');
      const refusal = isPublic ? error : new AccessDeniedError('UNAUTHENTICATED', 'Authentication failed.');
      return answer(json, (call) => failure(refusal, 'serve', call, encoding));
    }
    return runAfresh(principal, () => answer(json, (call) => dispatch(service, call, encoding)));
  }

  async function handle(request: Request, response: ServerResponse): Promise<void> {
    const parsed = await readRequest(request, maxBodyBytes);
    if (parsed === undefined) return;
    if ('error' in parsed) return send(request, response, parsed.status, replyTo(null, { error: parsed.error }));
    const reply = await answerAsCaller(request, parsed.json);
    send(request, response, reply === undefined ? 204 : 200, reply);
  }

  return (request, response) => void handle(request, response).catch((error) => fail(request, response, error));
}
