import { CircuitOpenError, LockError, RateLimitError, TimeoutError } from '../../aspects/resilience/errors';
import { AccessDeniedError } from '../../base/errors';
import { clip, oneLine } from '../../base/text';
import { type HttpFacts, RemoteError } from './errors';
import { type Fault, fieldsOf, PUBLIC_ERROR, REFUSAL, STANDARD } from './protocol';

const REFUSALS = [AccessDeniedError, RateLimitError, CircuitOpenError, TimeoutError, LockError];

const STANDARD_CODES = new Map<number, readonly [code: string, fix: string]>([
  [STANDARD.parse.code, ['REMOTE_BAD_REQUEST', '']],
  [STANDARD.request.code, ['REMOTE_BAD_REQUEST', '']],
  [STANDARD.params.code, ['REMOTE_BAD_REQUEST', '']],
  [STANDARD.method.code, ['REMOTE_NO_METHOD', 'Check its name, and that it has @Exposed.']],
  [STANDARD.internal.code, ['REMOTE_INTERNAL', "The server's `onError` has the cause."]],
]);

function textIn(value: unknown): string | undefined {
  return typeof value === 'string' ? value : undefined;
}

function statusIn(value: unknown): number | undefined {
  return typeof value === 'number' && Number.isInteger(value) && value >= 400 && value < 600 ? value : undefined;
}

/** What a client may be told of an error; `undefined` unless it is one of our refusals or has `expose: true`. */
export function faultFor(error: unknown): Fault | undefined {
  const { expose, message, code, statusCode, retryAfterMs, data } = fieldsOf(error);
  const isRefusal = REFUSALS.some((type) => error instanceof type);
  if (!isRefusal && expose !== true) return undefined;
  const facts = { code: textIn(code), statusCode: statusIn(statusCode), ...(isRefusal ? { retryAfterMs } : { data }) };
  return {
    code: isRefusal ? REFUSAL : PUBLIC_ERROR,
    message: textIn(message) ?? '',
    data: Object.fromEntries(Object.entries(facts).filter(([, value]) => value !== undefined)),
  };
}

function refusalFor({ message, data }: Fault): Error | undefined {
  const { code, retryAfterMs } = fieldsOf(data);
  const wait = typeof retryAfterMs === 'number' ? retryAfterMs : 0;
  switch (code) {
    case 'UNAUTHENTICATED':
    case 'FORBIDDEN':
      return new AccessDeniedError(code, message);
    case 'RATE_LIMITED':
      return new RateLimitError(message, wait);
    case 'CIRCUIT_OPEN':
      return new CircuitOpenError(message, wait);
    case 'TIMEOUT':
      return new TimeoutError(message);
    default:
      return textIn(code)?.startsWith('LOCK_') ? new LockError(code as LockError['code'], message) : undefined;
  }
}

/** The error that a client throws for a fault. Unless the server `isOurs`, its own codes may mean anything. */
export function errorFor(fault: Fault, where: string, isOurs: boolean, http: HttpFacts): Error {
  const { code: rpcCode, message, data } = fault;
  const refusal = isOurs && rpcCode === REFUSAL ? refusalFor(fault) : undefined;
  if (refusal !== undefined) return refusal;
  const standard = STANDARD_CODES.get(rpcCode);
  if (standard !== undefined) {
    const [code, fix] = standard;
    const cause = oneLine(clip(`${message}. ${textIn(data) ?? fix}`, 500)).trim();
    return new RemoteError(code, `${where} failed: ${cause}`, { ...http, rpcCode, data });
  }
  if (!isOurs || rpcCode !== PUBLIC_ERROR) return new RemoteError('REMOTE_ERROR', message, { ...http, rpcCode, data });
  const facts = fieldsOf(data);
  const details = { ...http, rpcCode, statusCode: statusIn(facts.statusCode), data: facts.data };
  return new RemoteError(textIn(facts.code) ?? 'REMOTE_ERROR', message, details);
}
