import { type Duration, toMilliseconds } from '../../base/duration';
import { invalidArgument } from '../../base/errors';
import {
  aCount,
  aDuration,
  aFunction,
  aName,
  findOptionFault,
  optional,
  type OptionRules,
  required,
} from '../../base/rules';
import { show } from '../../base/text';
import { isObject } from '../../base/values';
import { principalsInUse } from '../principals';
import { currentFrame, outsideAnyRequest, DETACHED, runInFrame } from '../../context/frame';
import { report } from '../../runtime/settings';

/** The options of `createPool`. */
export interface PoolOptions<Resource extends object> {
  /** Makes a resource. If it fails, the caller that it was meant for gets the error. */
  create: () => Resource | PromiseLike<Resource>;
  /** Disposes of a resource that is dead, has been idle too long, or belongs to a closed pool. */
  destroy?: ((resource: Resource) => unknown) | undefined;
  /** Asked before a resource is lent again. One that fails, or makes this throw, is destroyed. */
  validate?: ((resource: Resource) => boolean | PromiseLike<boolean>) | undefined;
  /** How many resources `idleTimeout` spares. They are still made on demand. Default: 0. */
  min?: number | undefined;
  /** The most resources that exist at once. Default: 10. */
  max?: number | undefined;
  /** How long a caller waits for a resource, `create` and `validate` included. Default: `'30s'`. */
  acquireTimeout?: Duration | undefined;
  /** How long an unused resource is kept. Default: `'30s'`. */
  idleTimeout?: Duration | undefined;
  /** How many callers may queue while all `max` resources are taken. Default: `Infinity`. */
  maxWaiting?: number | undefined;
  /** The name in the registry and in errors. Default: `'Pool'`. */
  name?: string | undefined;
}

/** The options, checked and with their defaults. Only `create` can reject. */
export interface PoolConfig<Resource> {
  readonly name: string;
  readonly min: number;
  readonly max: number;
  readonly maxWaiting: number;
  readonly acquireTimeoutMs: number;
  readonly idleTimeoutMs: number;
  create(): Promise<Resource>;
  destroy(resource: Resource): Promise<void>;
  readonly validate: ((resource: Resource) => Promise<boolean>) | undefined;
}

const isWhole = (value: unknown): boolean => Number.isInteger(value) && (value as number) >= 0;

const RULES: OptionRules<PoolOptions<object>> = {
  create: required(aFunction),
  destroy: aFunction,
  validate: aFunction,
  min: optional('a whole number from 0', isWhole),
  max: aCount,
  acquireTimeout: aDuration,
  idleTimeout: aDuration,
  maxWaiting: optional('a whole number from 0, or Infinity', (value) => value === Infinity || isWhole(value)),
  name: aName,
};

const NOBODY = { ...DETACHED, pinned: true, principal: undefined };

/**
 * Runs a hook as an anonymous caller. A socket keeps the context that it was opened in, so a resource made as its
 * first borrower would run every later borrower's callbacks with that one's rights, and die with that one's signal.
 */
function anonymously<T>(hook: () => T | PromiseLike<T>): Promise<T> {
  // Awaited inside the context, since a thenable may start its work in `then`.
  const run = async (): Promise<T> => await hook();
  return outsideAnyRequest(() => (currentFrame() !== undefined || principalsInUse() ? runInFrame(NOBODY, run) : run()));
}

/** Checks the options of `createPool`. */
export function toConfig<Resource extends object>(options: PoolOptions<Resource>): PoolConfig<Resource> {
  const fault = findOptionFault(options, RULES);
  if (fault !== undefined) throw invalidArgument(`createPool(): ${fault}`);
  const { create, destroy, validate, name = 'Pool', min = 0, max = 10, maxWaiting = Infinity } = options;
  if (min > max) throw invalidArgument(`createPool(): \`min\` is ${min}, but \`max\` is ${max}. Raise \`max\`.`);
  return {
    name,
    min,
    max,
    maxWaiting,
    acquireTimeoutMs: toMilliseconds(options.acquireTimeout ?? '30s'),
    idleTimeoutMs: toMilliseconds(options.idleTimeout ?? '30s'),
    async create() {
      const resource = await anonymously(() => create.call(options));
      if (isObject(resource)) return resource;
      throw invalidArgument(`${name}: \`create\` returned ${show(resource)}. Return the resource, as an object.`);
    },
    async destroy(resource) {
      try {
        await anonymously(() => destroy?.call(options, resource));
      } catch (error) {
        report(error, name);
      }
    },
    validate:
      validate && ((resource) => anonymously(() => validate.call(options, resource)).then(Boolean, () => false)),
  };
}
