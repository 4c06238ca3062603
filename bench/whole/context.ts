// What the 40 copies of services.ts have in common.
import { AsyncLocalStorage } from 'node:async_hooks';
import type { LogRecord } from 'proxyweave';

export interface User {
  readonly id: string;
  readonly roles: readonly string[];
}

/** Where hand-written code keeps the user. */
export const currentUser = new AsyncLocalStorage<User>();

/** The latest record is kept, so that V8 can't leave out making it. */
export const logged: { count: number; last?: LogRecord } = { count: 0 };

export function logger(record: LogRecord): void {
  logged.count++;
  logged.last = record;
}
