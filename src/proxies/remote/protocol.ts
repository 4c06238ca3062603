/** The errors that the JSON-RPC 2.0 specification defines, in its own words. */
export const STANDARD = {
  parse: { code: -32700, message: 'Parse error' },
  request: { code: -32600, message: 'Invalid Request' },
  method: { code: -32601, message: 'Method not found' },
  params: { code: -32602, message: 'Invalid params' },
  internal: { code: -32603, message: 'Internal error' },
} as const;

/** The JSON-RPC code of an error that the application marked as public. */
export const PUBLIC_ERROR = -32000;

/** The JSON-RPC code of a refusal by one of our decorators. */
export const REFUSAL = -32001;

/** A request or reply with this header, set to `CODEC_VERSION`, has the codec's tags in `params`, `result` and `data`. */
export const CODEC_HEADER = 'proxyweave-codec';

/** The value of `CODEC_HEADER`. */
export const CODEC_VERSION = '1';

/** The `error` of a reply. */
export interface Fault {
  readonly code: number;
  readonly message: string;
  readonly data?: unknown;
}

/** What ties a reply to its request. */
export type Id = string | number | null;

/** How a call ended. */
export type Outcome = { readonly result: unknown } | { readonly error: Fault };

/** A well-formed request. One without an `id` is a notification. */
export interface Call {
  readonly method: string;
  readonly params?: object;
  readonly id?: Id;
}

/** A standard error, with a sentence on the cause where the standard words leave it open. */
export function standard(kind: keyof typeof STANDARD, reason?: string): { error: Fault } {
  return { error: reason === undefined ? STANDARD[kind] : { ...STANDARD[kind], data: reason } };
}

/** The reply object for an outcome. */
export function replyTo(id: Id, outcome: Outcome): object {
  return { jsonrpc: '2.0', ...outcome, id };
}

/** The members of a JSON object; none for any other value. */
export function fieldsOf(json: unknown): Readonly<Record<string, unknown>> {
  return typeof json === 'object' && json !== null && !Array.isArray(json) ? (json as Record<string, unknown>) : {};
}

/** True for a value that can be an `id`. */
export function isId(value: unknown): value is Id {
  return value === null || typeof value === 'string' || Number.isFinite(value);
}

/** True for a well-formed request. */
export function isCall(json: unknown): json is Call {
  const { jsonrpc, method, params, id } = fieldsOf(json);
  return (
    jsonrpc === '2.0' &&
    typeof method === 'string' &&
    (params === undefined || (typeof params === 'object' && params !== null)) &&
    (id === undefined || isId(id))
  );
}

/** The outcome in a well-formed reply to request `id`; `undefined` for anything else. */
export function outcomeIn(json: unknown, id: Id): Outcome | undefined {
  const reply = fieldsOf(json);
  if (reply.jsonrpc !== '2.0' || 'result' in reply === 'error' in reply) return undefined;
  if ('result' in reply) return reply.id === id ? { result: reply.result } : undefined;
  const { code, message, data } = fieldsOf(reply.error);
  // A server that couldn't read the request doesn't know its id.
  const isOurs = reply.id === id || reply.id === null;
  if (!isOurs || !Number.isInteger(code) || typeof message !== 'string') return undefined;
  return { error: { code: code as number, message, data } };
}
