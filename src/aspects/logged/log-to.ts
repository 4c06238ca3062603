import { invalidArgument } from '../../base/errors';
import { show } from '../../base/text';
import { isObject } from '../../base/values';
import type { Logger } from '../../runtime/log-record';
import { reasonsOf } from './failures';
import { redactedIn } from './redact';
import { maskText } from './secrets';

/** A logger of pino, winston or NestJS, as far as `logTo` uses it. */
export type LogTarget = { warn(fields: object): unknown; error(fields: object): unknown } & (
  { info(fields: object): unknown } | { log(fields: never): unknown }
);

type Method = (...parts: unknown[]) => unknown;

/** What a log may show of an error. The rest may hold a whole request, with its credentials. */
interface ErrorSummary {
  name?: string;
  message?: string;
  code?: string | number;
  stack?: string;
  cause?: ErrorSummary;
  errors?: ErrorSummary[];
}

const MOST_CAUSES = 8;
const LONGEST = { name: 200, message: 2000, code: 200, stack: 8000 };

/** Each link is made with `prototype`. `seen` is the record, and the errors between it and this one. */
function summarize(error: unknown, prototype: object | null, seen: readonly unknown[], isReason = false): ErrorSummary {
  const summary = Object.create(prototype) as ErrorSummary;
  const source = (isObject(error) ? error : { message: String(error) }) as Record<string, unknown>;
  const above = [...seen, error];
  const names = redactedIn(...above);
  for (const field of ['name', 'message', 'code', 'stack'] as const) {
    const value = source[field];
    if (typeof value === 'string') summary[field] = maskText(value, LONGEST[field], names);
    else if (field === 'code' && typeof value === 'number') summary.code = value;
  }
  summary.message ??= show(error);
  const { cause } = source;
  if (cause !== undefined && seen.length <= MOST_CAUSES && !above.includes(cause)) {
    summary.cause = summarize(cause, prototype, above, isReason);
  }
  // A reason's own reasons are left out, so that the summary stays small.
  const reasons = isReason ? [] : reasonsOf(error);
  if (reasons.length > 0) summary.errors = reasons.map((reason) => summarize(reason, prototype, above, true));
  return summary;
}

/**
 * Makes a logger for `configure` or `@Logged` from one of pino, winston or NestJS. Of an error, each `cause` and the
 * reasons of an `AggregateError`, it passes on the name, message, code and stack alone.
 *
 * @example
 * ```ts
 * configure({ logger: logTo(pino()) });
 * ```
 */
export function logTo(logger: LogTarget): Logger {
  const methods = Object(logger) as Partial<Record<string, Method>>;
  const has = (name: string): boolean => typeof methods[name] === 'function';
  if (!(has('warn') || has('warning')) || !has('error') || !(has('info') || has('log'))) {
    throw invalidArgument(`logTo() needs a logger of pino, winston or NestJS, such as pino(), not ${show(logger)}.`);
  }
  // NestJS calls the level `info` by the name `log`, and syslog's levels have `warning`.
  const names = { info: has('info') ? 'info' : 'log', warn: has('warn') ? 'warn' : 'warning' } as Record<
    string,
    string
  >;
  const isPino = !has('log');
  return (record) => {
    const { name, level, error, ...fields } = record;
    const failure = (field: string, prototype: object | null): object | undefined =>
      'error' in record ? { [field]: summarize(error, prototype, [record]) } : undefined;
    // Methods are looked up for each record, since pino replaces them when its level changes.
    const method = names[level] ?? level;
    // pino reports an error's class as its type, and its name only if it has no class.
    if (isPino) return methods[method]?.({ ...fields, ...failure('err', null) }, name);
    return methods[method]?.({ message: name, ...fields, ...failure('error', Object.prototype) });
  };
}
