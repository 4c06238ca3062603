/** How much a log record matters. */
export type LogLevel = 'debug' | 'info' | 'warn' | 'error';

/** One call of a `@Logged` member. */
export interface LogRecord {
  /** The member, as `Class.member`. */
  name: string;
  level: LogLevel;
  outcome: 'returned' | 'threw' | 'denied';
  durationMs: number;
  /** Present when the call reached the member's cache. */
  cache?: 'hit' | 'miss';
  /** The id of the principal. */
  principal?: string | number;
  /** A masked copy of the arguments, with `args: true`. */
  args?: unknown[];
  /** A masked copy of the result, with `result: true`. */
  result?: unknown;
  /** What the call threw, untouched. */
  error?: unknown;
}

/** Receives log records. If it throws or rejects, `onError` hears of it and the call is unaffected. */
export type Logger = (record: LogRecord) => void;
