import { type Agent, type OutgoingHttpHeaders, validateHeaderName, validateHeaderValue } from 'node:http';
import { TimeoutError } from '../../aspects/resilience/errors';
import { currentSignal, onAbort } from '../../aspects/resilience/signal';
import { type Duration, toMilliseconds } from '../../base/duration';
import { invalidArgument } from '../../base/errors';
import { aBoolean, aCount, aDuration, findOptionFault, optional, orFunction } from '../../base/rules';
import { show } from '../../base/text';
import { startTimer } from '../../base/timers';
import { isObject, isPlainObject } from '../../base/values';
import { fromJson } from '../../codec/read';
import { toJson } from '../../codec/write';
import { isProbe } from '../probes';
import { parseBody } from './body';
import { describeReply, httpFacts } from './diagnosis';
import { RemoteError } from './errors';
import { errorFor } from './faults';
import { CODEC_HEADER, CODEC_VERSION, outcomeIn } from './protocol';
import { post, type Reply } from './transport';

/** The methods of `Service`, each returning a promise. */
export type Remote<Service> = {
  [
    Key in keyof Service as Service[Key] extends (...args: never[]) => unknown
      ? Exclude<Key, symbol | 'then' | 'toJSON'>
      : never
  ]: Service[Key] extends (...args: never[]) => Promise<unknown>
    ? Service[Key]
    : Service[Key] extends (...args: infer Args) => infer Result
      ? (...args: Args) => Promise<Awaited<Result>>
      : never;
};

type HeaderValues = Readonly<Record<string, string | undefined>>;

/** The options of `remote`. */
export interface RemoteOptions {
  /** Sent with every call. A function is asked for each call, in the caller's context. */
  headers?: HeaderValues | (() => HeaderValues | PromiseLike<HeaderValues>) | undefined;
  /** How long a call may take in all. Default: `'30s'`. */
  timeout?: Duration | undefined;
  /** The largest reply body. Default: 64 MiB. */
  maxBodyBytes?: number | undefined;
  /** Makes the connections: for a private CA, a client certificate or a proxy. Default: Node's global agent. */
  agent?: Agent | undefined;
  /** Sends arguments as plain JSON, with no tags, for a server other than `serve`. Default: `false`. */
  plainJson?: boolean | undefined;
}

// A request with no `Accept-Encoding` allows any compression.
const JSON_HEADERS = { 'content-type': 'application/json', accept: 'application/json', 'accept-encoding': 'identity' };

const isRecord = (value: unknown): value is object => isObject(value) && isPlainObject(value);
const RULES = {
  headers: orFunction(optional('a plain object', isRecord)),
  timeout: aDuration,
  maxBodyBytes: aCount,
  // By shape, since not every proxy agent extends Node's.
  agent: optional('an http.Agent or https.Agent', (agent) => isObject(agent) && 'addRequest' in agent),
  plainJson: aBoolean,
};

// A class, so that nothing takes a client for plain data: as cache keys, all clients would then be equal.
class RemoteClient {}

function checkUrl(url: string | URL): URL {
  const parsed = URL.canParse(String(url)) ? new URL(url) : undefined;
  if (parsed?.protocol === 'http:' || parsed?.protocol === 'https:') return parsed;
  throw invalidArgument("remote() needs a whole http or https URL, such as 'http://localhost:8080/rpc'.");
}

function checkHeaders(given: unknown, own: OutgoingHttpHeaders): OutgoingHttpHeaders {
  if (!isRecord(given)) throw invalidArgument(`remote(): \`headers\` gave ${show(given)}. Return a plain object.`);
  const entries = Object.entries(given).filter(([, value]) => value !== undefined);
  for (const [name, value] of entries) {
    try {
      validateHeaderName(name);
      validateHeaderValue(name, value as string);
    } catch {
      throw invalidArgument(`remote(): the header ${show(name)} has a character that HTTP forbids. Encode it.`);
    }
  }
  return { ...Object.fromEntries(entries), ...own };
}

/** JSON has no `undefined`, and a `null` in its place would override the default of a last parameter. */
function withoutTrailingUndefined(args: unknown[]): unknown[] {
  return args.slice(0, args.findLastIndex((arg) => arg !== undefined) + 1);
}

/** Runs `work` until it ends, the time is up or an enclosing `@Timeout` aborts; its signal tells it of the last two. */
function within<T>(ms: number, where: string, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const outer = currentSignal();
  outer?.throwIfAborted();
  const controller = new AbortController();
  return new Promise((resolve, reject) => {
    const release = (): void => {
      cancel();
      stopListening();
    };
    const stop = (reason: unknown): void => {
      release();
      reject(reason);
      controller.abort();
    };
    const cancel = startTimer(ms, () => {
      stop(new TimeoutError(`${where} gave no answer in ${ms} ms. Check the server, or raise \`timeout\`.`));
    });
    const stopListening = onAbort(outer, () => stop(outer!.reason));
    work(controller.signal).finally(release).then(resolve, reject);
  });
}

/** Returns the result in a reply, or throws its error. */
function settle({ head, body }: Reply, id: number, where: string): unknown {
  const bad = (problem: string, details?: { cause: unknown }): RemoteError =>
    new RemoteError('REMOTE_BAD_REPLY', `${where} answered ${problem}`, { ...httpFacts(head), ...details });
  if (body === undefined) throw bad("with too large a body. Ask for less, or raise the client's `maxBodyBytes`.");
  const outcome = outcomeIn(parseBody(body), id);
  if (outcome === undefined) throw bad(describeReply(head));
  const isOurs = head.headers[CODEC_HEADER] === CODEC_VERSION;
  const read = (json: unknown): unknown => {
    try {
      return isOurs ? fromJson(json) : json;
    } catch (cause) {
      throw bad(`with a corrupt value. ${(cause as Error).message}`, { cause });
    }
  };
  if ('result' in outcome) return read(outcome.result);
  throw errorFor({ ...outcome.error, data: read(outcome.error.data) }, where, isOurs, httpFacts(head));
}

/**
 * Returns a client for a service behind `serve`. Nothing is sent until a method is called. A method can't be called
 * through it if its name is `then`, `toJSON`, a member of `Object.prototype` or a NestJS hook, or starts with `__` or
 * `@@`. A server rounds a numeric JSON-RPC `id` past 2^53.
 *
 * @example
 * ```ts
 * const users = remote<UserService>('http://localhost:8080', { headers: { authorization: `Bearer ${token}` } });
 * const user = await users.findUser('u1');
 * ```
 */
export function remote<Service extends object>(url: string | URL, options: RemoteOptions = {}): Remote<Service> {
  const target = checkUrl(url);
  const fault = findOptionFault(options, RULES);
  if (fault !== undefined) throw invalidArgument(`remote(): ${fault}`);
  const { headers: given = {}, timeout = '30s', maxBodyBytes: limit = 64 * 1024 * 1024, agent, plainJson } = options;
  const own = plainJson ? JSON_HEADERS : { ...JSON_HEADERS, [CODEC_HEADER]: CODEC_VERSION };
  const timeoutMs = toMilliseconds(timeout);
  const headersFor =
    typeof given === 'function' ? async () => checkHeaders(await given(), own) : checkHeaders(given, own);
  let lastId = 0;

  function call(method: string, args: unknown[]): Promise<unknown> {
    // The rest of a URL may hold a secret.
    const where = `${show(method)} at ${target.origin}`;
    const id = ++lastId;
    const root = `${where}: arguments`;
    const params = plainJson ? toJson(withoutTrailingUndefined(args), 'plain', root) : toJson(args, 'typed', root);
    const body = JSON.stringify({ jsonrpc: '2.0', method, params, id });
    return within(timeoutMs, where, async (signal) => {
      const headers = typeof headersFor === 'function' ? await headersFor() : headersFor;
      signal.throwIfAborted();
      return settle(await post(target, body, { headers, agent, signal, limit, where }), id, where);
    });
  }

  return new Proxy(new RemoteClient() as Remote<Service>, {
    get(local, key): unknown {
      if (typeof key === 'symbol' || key in local || isProbe(key)) return Reflect.get(local, key);
      return async (...args: unknown[]) => call(key, args);
    },
  });
}
