import { type CacheNote, withCacheNote } from '../../context/cache-note';
import { peekPrincipal, withoutConsulting } from '../../context/caller';
import { AccessDeniedError } from '../../base/errors';
import type { Logger, LogLevel, LogRecord } from '../../runtime/log-record';
import { isThenable, whenSettled } from '../../base/promises';
import { aBoolean, aFunction, oneOf, someStrings } from '../../base/rules';
import { report, settings } from '../../runtime/settings';
import { listOf } from '../../base/values';
import type { Invoke, Site } from '../../weaver/aspect';
import type { BareDecorator, CommonOptions, Decorator } from '../../weaver/decorator-types';
import { defineAspect } from '../../weaver/define-aspect';
import { consoleLogger } from './console-logger';
import { createMasker } from './mask';

/** The options of `@Logged`. */
export interface LoggedOptions extends CommonOptions {
  /** The level of every record. Default: `'info'`. */
  level?: LogLevel | undefined;
  /** Default: the configured logger, or else one line on the console. */
  logger?: Logger | undefined;
  /** Adds the arguments, masked and capped. */
  args?: boolean | undefined;
  /** Adds the result, masked and capped. */
  result?: boolean | undefined;
  /** Field names to mask, besides password, token, secret, authorization and cookie. */
  redact?: string | readonly string[] | undefined;
}

type Options = Omit<LoggedOptions, keyof CommonOptions>;

function principalId(): string | number | undefined {
  try {
    const id: unknown = peekPrincipal()?.id;
    return typeof id === 'string' || typeof id === 'number' ? id : undefined;
  } catch {
    // The call is still worth a record; a guard is what refuses an unreadable principal.
    return undefined;
  }
}

// A logger may itself use a logged member, whose record would call the logger again, and so on without end.
let inLogger = false;

function log(next: Invoke, { name, options, stages }: Site<Options>): Invoke {
  const mask = createMasker(listOf(options.redact));
  const hasCache = stages.includes('cache');

  function emit(record: LogRecord): void {
    const onFailure = (error: unknown): void => report(error, name);
    const wasInLogger = inLogger;
    inLogger = true;
    try {
      const logger = options.logger ?? settings.logger ?? consoleLogger;
      const outcome: unknown = withoutConsulting(() => logger(record));
      if (isThenable(outcome)) outcome.then(undefined, onFailure);
    } catch (error) {
      onFailure(error);
    } finally {
      inLogger = wasInLogger;
    }
  }

  return (self, args, hint) => {
    if (inLogger) return next(self, args, hint);
    const principal = principalId();
    // Copied now, since the body may change them.
    const shownArgs = options.args ? (mask(args) as unknown[]) : undefined;
    const note: CacheNote = { member: name };
    const start = performance.now();
    const finish = (outcome: LogRecord['outcome'], details: Partial<LogRecord> | undefined): void => {
      const record: LogRecord = {
        name,
        level: options.level ?? 'info',
        outcome,
        durationMs: performance.now() - start,
      };
      if (note.cache !== undefined) record.cache = note.cache;
      if (principal !== undefined) record.principal = principal;
      if (shownArgs !== undefined) record.args = shownArgs;
      emit(Object.assign(record, details));
    };
    const call = (): unknown => next(self, args, hint);
    return whenSettled(
      hasCache ? () => withCacheNote(note, args, call) : call,
      (result) => finish('returned', options.result ? { result: mask(result) } : undefined),
      (error) => finish(error instanceof AccessDeniedError ? 'denied' : 'threw', { error }),
    );
  };
}

/**
 * Writes one record for each call, when it settles. Arguments and results are left out unless asked for.
 *
 * @example
 * ```ts
 * @Logged({ args: true, redact: ['cardNumber'] })
 * async charge(order: Order) {}
 * ```
 */
export const Logged: ((options?: LoggedOptions) => Decorator) & BareDecorator = defineAspect<Options>({
  name: 'Logged',
  stage: 'observe',
  repeat: 'refuse',
  options: {
    level: oneOf('debug', 'info', 'warn', 'error'),
    logger: aFunction,
    args: aBoolean,
    result: aBoolean,
    redact: someStrings,
  },
  wrap: log,
});
