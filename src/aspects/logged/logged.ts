import { type CacheNote, cacheNoteFor, callWithCacheNote } from '../../runtime/cache-note';
import { peekPrincipal } from '../../context/caller';
import { unrecorded } from '../../context/recording';
import { AccessDeniedError } from '../../base/errors';
import type { Logger, LogLevel, LogRecord } from '../../runtime/log-record';
import { isPromise, isThenable, keepHandles } from '../../base/promises';
import { aBoolean, aFunction, oneOf, someStrings } from '../../base/rules';
import { report, settings } from '../../runtime/settings';
import { isVerifying } from '../../context/verification';
import type { Class } from '../../base/values';
import type { Hint, Invoke, Site } from '../../weaver/aspect';
import { type Steps, stepsOf } from '../../weaver/execution';
import type { BareDecorator, CommonOptions, Decorator } from '../../weaver/decorator-types';
import { defineBuiltIn } from '../../weaver/define-aspect';
import { consoleLogger } from './console-logger';
import { mask } from './mask';
import { redactedNames, redactInError, redactThroughout } from './redact';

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
  /** Names to mask, besides those of passwords, tokens, keys and the like. A class's add to a member's. */
  redact?: string | readonly string[] | undefined;
  /** Fields to show although their names look secret, such as `maxTokens`. `redact` outranks it. */
  reveal?: string | readonly string[] | undefined;
  /** Shows what an object's `toJSON` returns, masked. Default: an instance that has one shows only its class. */
  toJSON?: boolean | undefined;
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

function emit(logger: Logger, record: LogRecord): void {
  const wasInLogger = inLogger;
  inLogger = true;
  try {
    const outcome: unknown = unrecorded(logger, record);
    if (isThenable(outcome)) outcome.then(undefined, (error: unknown) => report(error, record.name));
  } catch (error) {
    report(error, record.name);
  } finally {
    inLogger = wasInLogger;
  }
}

/** What a member's records go by, in one shape for every member, which V8 reads more quickly than their options. */
interface LogPlan {
  readonly name: string;
  readonly level: LogLevel;
  readonly logger: Logger | undefined;
  readonly showsArgs: boolean;
  readonly showsResult: boolean;
  readonly options: Options;
}

/** One call that is being logged: what was known when it began. */
class LoggedCall {
  private readonly principal = principalId();
  private readonly args: unknown[] | undefined;
  private readonly start: number;

  constructor(
    private readonly plan: LogPlan,
    readonly self: object,
    args: unknown[],
    readonly note: CacheNote | undefined,
  ) {
    // Copied now, since the body may change them.
    this.args = plan.showsArgs ? (this.masked(args) as unknown[]) : undefined;
    this.start = performance.now();
  }

  /** Writes the record now, or for a promise, when that settles. */
  gave(result: unknown): unknown {
    if (!isPromise(result)) return this.returned(result);
    const logged = result.then(
      (value) => this.returned(value),
      (error: unknown) => this.threw(error),
    );
    // A hit's promise is the cache's own, and has none.
    return this.note?.cache === 'hit' ? logged : keepHandles(logged, result);
  }

  private returned(result: unknown): unknown {
    const record = this.record('returned');
    if (this.plan.showsResult) record.result = this.masked(result);
    this.write(record);
    return result;
  }

  threw(error: unknown): never {
    const record = this.record(error instanceof AccessDeniedError ? 'denied' : 'threw');
    record.error = error;
    redactInError(record, redactedNames(this.plan.options, this.self));
    this.write(record);
    throw error;
  }

  private record(outcome: LogRecord['outcome']): LogRecord {
    const { name, level } = this.plan;
    const record: LogRecord = {
      name,
      level,
      outcome,
      durationMs: performance.now() - this.start,
    };
    const cache = this.note?.cache;
    if (cache !== undefined) record.cache = cache;
    if (this.principal !== undefined) record.principal = this.principal;
    if (this.args !== undefined) record.args = this.args;
    return record;
  }

  private masked(value: unknown): unknown {
    return mask(value, redactedNames(this.plan.options, this.self), this.plan.options);
  }

  private write(record: LogRecord): void {
    emit(this.plan.logger ?? settings.logger ?? consoleLogger, record);
  }
}

function log(next: Invoke, site: Site<Options>): Invoke {
  const { name, options } = site;
  const { level = 'info', logger, args: showsArgs = false, result: showsResult = false } = options;
  const plan: LogPlan = { name, level, logger, showsArgs, showsResult, options };
  const hasCache = site.stages.includes('cache');

  const steps = stepsOf(next);

  function begin(self: object, args: unknown[], hint: Hint | undefined): LoggedCall {
    const call = new LoggedCall(plan, self, args, hasCache ? cacheNoteFor(name, args) : undefined);
    steps.begin(self, hint);
    return call;
  }

  function end(call: LoggedCall, args: unknown[], step: Steps['returned' | 'threw'], outcome: unknown): unknown {
    let result: unknown;
    try {
      result = step(call.self, args, outcome);
    } catch (error) {
      return call.threw(error);
    }
    return call.gave(result);
  }

  // This function stays on the stack while the body runs. It has few variables, so that a recursion can go deep.
  return (self, args, hint) => {
    if (inLogger || isVerifying()) return next(self, args, hint);
    const call = begin(self, args, hint);
    let result: unknown;
    try {
      result = hasCache ? callWithCacheNote(call.note!, steps.run, self, args, hint) : steps.run(self, args, hint);
    } catch (error) {
      return end(call, args, steps.threw, error);
    }
    return end(call, args, steps.returned, result);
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
export const Logged: ((options?: LoggedOptions) => Decorator) & BareDecorator = defineBuiltIn<Options>({
  name: 'Logged',
  stage: 'observe',
  repeat: 'refuse',
  options: {
    level: oneOf('debug', 'info', 'warn', 'error'),
    logger: aFunction,
    args: aBoolean,
    result: aBoolean,
    redact: someStrings,
    reveal: someStrings,
    toJSON: aBoolean,
  },
  check(options, { kind, body }) {
    if (kind === 'class') redactThroughout(body as unknown as Class, options);
  },
  wrap: log,
});
