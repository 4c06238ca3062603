import { Cached, Evicts, Guarded, Lazy, type Principal } from 'proxyweave';
import { Batched, Locked, Timeout } from 'proxyweave/resilience';
import { type Cache, type Policy, type Reader, sizeOf, tagsOf, withKey, type Writer } from './program';

/** An instance of a program's class. */
export type Service = { readonly index: number } & Record<string, (...args: unknown[]) => unknown>;

type Class = new (index: number) => object;
type Body = (object: number, ...args: never[]) => unknown;
type AnyDecorator = (...args: unknown[]) => void;

/** What the members of the class do. */
export interface Behaviour {
  read(reader: Reader, object: number, key: number): unknown;
  readMany(reader: Reader, object: number, keys: number[]): unknown;
  write(writer: Writer, object: number, key: number, work: never): unknown;
  judge(reader: Reader, policy: Policy, principal: Principal, subject: never): boolean | Promise<boolean>;
  onRemove(reader: Reader, value: never, cause: string): void;
}

const none: AnyDecorator = () => {};

/** A subclass with one more method. It has decorator syntax, so that it is compiled in each dialect. */
function withMethod(Base: Class, name: string, isAsync: boolean | undefined, body: Body, decorators: unknown[]): Class {
  const [a = none, b = none, c = none] = decorators.filter(Boolean) as AnyDecorator[];
  const run = (self: object, args: never[]): unknown => body((self as Service).index, ...args);
  if (isAsync) {
    class Async extends Base {
      @a @b @c async [name](...args: never[]) {
        return run(this, args);
      }
    }
    return Async;
  }
  class Sync extends Base {
    @a @b @c [name](...args: never[]) {
      return run(this, args);
    }
  }
  return Sync;
}

function withReader(Base: Class, reader: Reader, behaviour: Behaviour): Class {
  const { name, cache, guard, batched } = reader;
  const policy = (kind: Policy): object | undefined =>
    guard![kind] && { [kind]: (who: Principal, subject: never) => behaviour.judge(reader, kind, who, subject) };
  const tags = (key: number): string[] => tagsOf(reader, key);
  const onRemove = (value: never, cause: string): void => behaviour.onRemove(reader, value, cause);
  const cacheOptions = ({ scope, ...given }: Cache): object => ({
    ...given,
    // All instances share a stored cache, with no `scope`.
    ...(given.store ? { name } : { scope }),
    tags: tags(0).length ? tags : undefined,
    onRemove: given.onRemove && onRemove,
    sizeOf: given.maxSize && sizeOf,
  });
  const via = `${name}Many`;
  const readMany: Body = (object, keys) => behaviour.readMany(reader, object, keys);
  return withMethod(
    batched ? withMethod(Base, via, true, readMany, []) : Base,
    name,
    reader.async,
    (object, key) => behaviour.read(reader, object, key ?? 0),
    [
      guard && Guarded({ ...(guard.admins && { roles: ['admin'] }), ...policy('allow'), ...policy('result') }),
      cache && Cached(cacheOptions(cache)),
      reader.lazy && Lazy(),
      batched && Batched({ via }),
    ],
  );
}

function withWriter(Base: Class, writer: Writer, behaviour: Behaviour): Class {
  const { member, byKey, refresh, tag } = writer.evicts;
  const options = {
    method: member,
    args: byKey && ((key: number) => [key]),
    tags: tag && ((key: number) => withKey(tag, key)),
    refresh,
  };
  return withMethod(
    Base,
    writer.name,
    writer.async,
    (object, key, work) => behaviour.write(writer, object, key, work),
    [
      (member ?? tag) && Evicts(options as object),
      writer.locked && Locked({ name: 'desk' }),
      writer.timeout && Timeout(writer.timeout),
    ],
  );
}

/** Defines a class that has the members. */
export function defineService(readers: Reader[], writers: Writer[], behaviour: Behaviour): new (at: number) => Service {
  let Defined: Class = class {
    constructor(readonly index: number) {}
  };
  for (const reader of readers) Defined = withReader(Defined, reader, behaviour);
  for (const writer of writers) Defined = withWriter(Defined, writer, behaviour);
  return Defined as never;
}
