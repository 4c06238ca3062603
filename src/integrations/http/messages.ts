import type { EventEmitter } from 'node:events';
import { currentLoad } from '../../cache/current-load';
import type { Sender } from './sender';

const SENDER = /* @__PURE__ */ Symbol('proxyweave.sender');

/** Node's request or response. */
export type Message = Pick<EventEmitter, 'emit'> & { [SENDER]?: Sender; writeHead?(...args: never[]): unknown };

/**
 * A listener runs in the context of whatever emits, which is the socket for a body that arrives late, and the previous
 * request for a pipelined response. So middleware that goes on from an event would lose its user, or get another.
 */
function emitAs(sender: Sender, message: Message): void {
  if (!(SENDER in message)) {
    const { emit } = message;
    // Not enumerable, so that a logger that prints the request doesn't print its user.
    Object.defineProperty(message, SENDER, { writable: true });
    message.emit = (...args) => message[SENDER]!.run(() => emit.apply(message, args));
  }
  message[SENDER] = sender;
}

/** A hit wouldn't send the response again, and its request would hang. Node calls `writeHead` for every response. */
function keepNoLoadThatSends(response: Message): void {
  const { writeHead } = response;
  response.writeHead = (...args) => {
    currentLoad()?.dontKeep('it sent an HTTP response, which a hit would not do');
    return writeHead!.apply(response, args);
  };
}

/** Runs the listeners of a request and its response as their sender, and keeps the answering out of caches. */
export function attachSender(sender: Sender, request: Message, response: Message): void {
  emitAs(sender, request);
  emitAs(sender, response);
  keepNoLoadThatSends(response);
}
