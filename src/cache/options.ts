import type { Duration } from '../base/duration';
import { type Callable, isStringList, listOf } from '../base/values';
import type { Serializer } from '../runtime/store';
import { badAnswer } from './option-errors';

/** The options of a cache, as it runs them. */
export interface CacheOptions {
  ttl?: Duration | 'inherit' | Callable;
  max?: number;
  maxSize?: number;
  sizeOf?: Callable;
  key?: Callable;
  scope?: 'instance' | 'class';
  per?: 'principal' | 'tenant' | 'everyone';
  follow?: boolean;
  verify?: boolean;
  when?: Callable;
  tags?: Tags;
  staleWhileRevalidate?: Duration;
  staleIfError?: Duration;
  staleIfSlow?: Duration;
  refreshPause?: Duration;
  copy?: boolean | ((value: unknown) => unknown);
  onRemove?: Callable;
  name?: string | Callable;
  store?: string;
  version?: string | number;
  serializer?: Serializer;
}

/** A `tags` option. */
export type Tags = string | readonly string[] | Callable;

/** The tags that an option gives for one call of the member called `name`. */
export function tagsFor(
  option: Tags | undefined,
  self: object,
  args: unknown[],
  name: string,
  optionName = 'tags',
): readonly string[] {
  if (typeof option !== 'function') return listOf(option);
  const given = option.apply(self, args);
  if (typeof given === 'string') return [given];
  if (isStringList(given)) return [...given];
  throw badAnswer(name, optionName, given, 'a string or a list of strings');
}
