import { isObject, isPlainObject } from '../base/values';
import { shellOf } from '../runtime/stand-in';

/** How many arrays and plain objects of one call are copied. Those past it are held as they are. */
const MOST_COPIES = 100;

const isData = (value: unknown): value is object =>
  isObject(value) && shellOf(value) === undefined && (Array.isArray(value) || isPlainObject(value));

/** An object's own fields, read without running a getter. */
const fieldsOf = (value: object): [string, PropertyDescriptor][] =>
  Object.entries(Object.getOwnPropertyDescriptors(value));

/** Notes how arguments are now. The function gives copies of that once they have been changed, and until then nothing. */
export function holdArguments(args: unknown[]): () => unknown[] | undefined {
  if (!args.some(isData)) return () => undefined;
  const before = new Map<object, ReturnType<typeof fieldsOf>>([[args, fieldsOf(args)]]);
  for (const fields of before.values()) {
    for (const [, { value }] of fields) {
      if (before.size < MOST_COPIES && isData(value) && !before.has(value)) before.set(value, fieldsOf(value));
    }
  }
  const isUnchanged = ([value, then]: [object, ReturnType<typeof fieldsOf>]): boolean => {
    const now = fieldsOf(value);
    return (
      now.length === then.length &&
      now.every(([key, { value }], at) => key === then[at]![0] && Object.is(value, then[at]![1].value))
    );
  };
  return () => {
    if ([...before].every(isUnchanged)) return undefined;
    const copies = new Map<unknown, object>([...before.keys()].map((value) => [value, Array.isArray(value) ? [] : {}]));
    for (const [value, fields] of before) {
      for (const [key, field] of fields) {
        const copy = copies.get(field.value);
        Reflect.defineProperty(copies.get(value)!, key, copy === undefined ? field : { ...field, value: copy });
      }
    }
    return copies.get(args) as unknown[];
  };
}
