import type { EventEmitter } from 'node:events';
import { invalidArgument } from '../../base/errors';
import { isThenable } from '../../base/promises';
import { aFunction, findOptionFault, required } from '../../base/rules';
import { show } from '../../base/text';
import { isObject } from '../../base/values';
import { runAs } from '../../context/caller';
import type { Principal } from '../../base/principal';
import { warnUnlessStrictIsSet } from './strict-warning';

/** Who sent a request: `null` or `undefined` for an anonymous caller. It may be a promise. */
export type FoundPrincipal = Principal | null | undefined | PromiseLike<Principal | null | undefined>;

/** The options of a framework's module or plugin. */
export interface PrincipalOptions<Request> {
  /** Says who sent a request. It is asked as the request arrives, and again before the handler. */
  principal: (request: Request) => FoundPrincipal;
}

/** Returns the options if they are usable, and otherwise throws with the fix. */
export function checked<Request>(caller: string, options: PrincipalOptions<Request>): PrincipalOptions<Request> {
  const fault = findOptionFault(options, { principal: required(aFunction) });
  if (fault === undefined) return options;
  throw invalidArgument(`${caller}: ${fault} Pass, for example, { principal: (request) => request.user }.`);
}

const SENDER = /* @__PURE__ */ Symbol.for('proxyweave.sender');

/** Node's request or response, with the principal that its listeners run as. */
export type Message = Pick<EventEmitter, 'emit'> & { [SENDER]?: Principal | undefined };

/**
 * A listener runs in the context of whatever emits, which is the socket for a body that arrives late, and the previous
 * request for a pipelined response. So middleware that goes on from an event would lose its user, or get another.
 */
function emitAs(principal: Principal | undefined, message: Message): void {
  if (!(SENDER in message)) {
    const { emit } = message;
    // Not enumerable, so that a logger that prints the request doesn't print its user.
    Object.defineProperty(message, SENDER, { writable: true });
    message.emit = (...args) => runAs(message[SENDER], () => emit.apply(message, args));
  }
  message[SENDER] = principal;
}

/**
 * Asks `find` who is calling, and runs `proceed` and the listeners of the messages as them. If `find` fails, `fail`
 * runs instead, anonymously. Nothing waits unless `find` does.
 */
export function runAsSender(
  find: () => FoundPrincipal,
  messages: readonly Message[],
  proceed: () => void,
  fail: (error: Error) => void,
): void {
  warnUnlessStrictIsSet();
  const enter = (principal: Principal | undefined, body: () => void): void => {
    for (const message of messages) emitAs(principal, message);
    runAs(principal, body);
  };
  // `||`, since `token && decode(token)` gives an empty string for an empty header.
  const onFound = (principal: Principal | null | undefined): void => enter(principal || undefined, proceed);
  const onFailure = (thrown: unknown): void => {
    // A framework takes `next(undefined)` and `next('route')` as leave to go on.
    const error = isObject(thrown) ? thrown : new Error(`The principal function threw ${show(thrown)}.`);
    enter(undefined, () => fail(error as Error));
  };
  let found: FoundPrincipal;
  try {
    // Anonymous, so that it can use decorated members, and meets the same entries each time it is asked.
    found = runAs(undefined, find);
  } catch (thrown) {
    return onFailure(thrown);
  }
  if (isThenable(found)) Promise.resolve(found).then(onFound, onFailure);
  else onFound(found);
}

/**
 * Like `runAsSender`, for a request that has only just arrived. `find` may rely on authentication that is yet to run,
 * so a failure makes the caller anonymous for now. It counts when `find` is asked again, before the handler.
 */
export function runAsLikelySender(find: () => FoundPrincipal, messages: readonly Message[], proceed: () => void): void {
  const goOn = (): void => proceed();
  runAsSender(find, messages, goOn, goOn);
}
