import { describeError } from '../../base/text';

/** The first few errors of an `AggregateError`, whose own message is often empty, as when Node can't connect. */
export function reasonsOf(error: unknown): unknown[] {
  const { errors } = Object(error) as { errors?: unknown };
  return Array.isArray(errors) && !Object.keys(error as object).includes('errors') ? errors.slice(0, 5) : [];
}

/** The name and message of an error, and of each of its reasons. */
export function describeFailure(error: unknown): string {
  const reasons = reasonsOf(error).map(describeError);
  return describeError(error) + (reasons.length === 0 ? '' : ` (${reasons.join('; ')})`);
}
