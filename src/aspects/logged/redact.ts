import { type Class, ensure, isObject, listOf, parentOf } from '../../base/values';
import { shared } from '../../runtime/copies';
import type { LogRecord } from '../../runtime/log-record';
import { wovenMemberAt } from '../../weaver/install';
import { plainName } from './secret-names';

/** The options of `@Logged`, as far as masking goes. */
interface Redacting {
  readonly redact?: string | readonly string[] | undefined;
}

// A member's own `@Logged` replaces its class's. What the class calls secret stays secret all the same.
const added = /* @__PURE__ */ shared('redacted names', () => new WeakMap<object, string[]>());

/** Records a class's `redact` for all its members and heirs. */
export function redactThroughout(target: Class, { redact }: Redacting): void {
  const names = listOf(redact).map(plainName);
  if (names.length === 0) return;
  for (const holder of [target, target.prototype as object]) {
    // A method that was taken off its object has no `this` to find the class by, so its options are marked too.
    const options = Reflect.ownKeys(holder)
      .flatMap((key) => wovenMemberAt(holder, key)?.declarations() ?? [])
      .flatMap((declaration) => (declaration.aspect.name === 'Logged' ? [declaration.options as object] : []));
    for (const place of [holder, ...options]) ensure(added, place, () => []).push(...names);
  }
}

/** The names to mask in a call on `self`, besides the usual ones: the member's, and those of each class above it. */
export function redactedNames(options: Redacting, self: unknown): string[] {
  const names = [...listOf(options.redact).map(plainName), ...(added.get(options) ?? [])];
  for (let holder = self; isObject(holder); holder = parentOf(holder)) names.push(...(added.get(holder) ?? []));
  return names;
}

// Beside the record, whose `error` stays untouched. An error keeps its names in the records of the callers it passes.
const ofErrors = /* @__PURE__ */ shared('redacted names of errors', () => new WeakMap<object, string[]>());

/** Notes the names to mask in a record's error, for the logger that turns it into text. */
export function redactInError(record: LogRecord, names: readonly string[]): void {
  if (names.length === 0) return;
  const holder = isObject(record.error) ? record.error : record;
  ofErrors.set(holder, [...new Set([...redactedIn(holder), ...names])]);
}

/** The names that were noted for any of these records and errors. */
export function redactedIn(...holders: unknown[]): string[] {
  return holders.flatMap((holder) => (isObject(holder) && ofErrors.get(holder)) || []);
}
