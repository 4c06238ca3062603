import type { LogRecord } from '../../runtime/log-record';
import { clip, oneLine } from '../../base/text';
import { describeFailure } from './failures';
import { redactedIn } from './redact';
import { maskText } from './secrets';

/** The default logger: one line for each record. Whatever came from a user is quoted, so it can't pose as a field. */
export function consoleLogger(record: LogRecord): void {
  const { level, name, outcome, durationMs, cache, principal } = record;
  let line = `${level} ${name} ${outcome} in ${durationMs.toFixed(1)}ms`;
  if (cache !== undefined) line += ` cache=${cache}`;
  if (principal !== undefined) line += ` principal=${clip(JSON.stringify(principal), 200)}`;
  if ('args' in record) line += ` args=${JSON.stringify(record.args)}`;
  if ('result' in record) line += ` result=${JSON.stringify(record.result)}`;
  if ('error' in record) {
    line += ` error=${JSON.stringify(maskText(describeFailure(record.error), 500, redactedIn(record, record.error)))}`;
  }
  console.log(oneLine(line));
}
