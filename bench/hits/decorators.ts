// The libraries that decorate a method.
import { Memoize as FastMemoize } from 'fast-typescript-memoize';
import memoizee from 'memoizee';
import { Cached } from 'proxyweave';
import { Memoize } from 'typescript-memoize';
import { memoize, memoizeAsync } from 'utils-decorators';
import type { AnyDecorator, Method, Shape } from '../harness/crowd';
import { HOUR } from '../harness/work';

type KeyFunctions = Partial<Record<Shape['args'], (...args: unknown[]) => string>>;

/** For peers that would otherwise key on the first argument alone, or on an object's identity. */
const keyFor: KeyFunctions = {
  two: (a, b) => `${a}:${b}`,
  three: (a, b, c) => `${a}:${b}:${c}`,
  object: (query) => JSON.stringify(query),
};

/** What memoizee's README does for methods: each instance gets a memoized, bound function of its own on first use. */
export function memoizeeMethod({ args, ttl, async }: Shape, max?: number): AnyDecorator {
  const options: memoizee.Options<Method> = {
    ...(args === 'object' ? { normalizer: ([query]) => JSON.stringify(query) } : { primitive: true }),
    ...(ttl && { maxAge: HOUR }),
    ...(async && { promise: true }),
    ...(max && { max }),
  };
  return (_prototype, key, descriptor) => ({
    configurable: true,
    get(this: object): Method {
      const value = memoizee((descriptor.value as Method).bind(this), options);
      Object.defineProperty(this, key, { value, configurable: true, writable: true });
      return value;
    },
  });
}

export const cached = ({ ttl }: Shape): AnyDecorator => Cached(ttl ? { ttl: HOUR } : {});

export const PEERS: Readonly<Record<string, (shape: Shape) => AnyDecorator>> = {
  'typescript-memoize': ({ args, ttl }) => Memoize({ hashFunction: keyFor[args], expiring: ttl ? HOUR : undefined }),

  'fast-typescript-memoize': ({ args }) => (keyFor[args] ? FastMemoize(keyFor[args]) : FastMemoize()) as AnyDecorator,

  // Its default key is JSON.stringify(args), which is right everywhere. For primitives a key function is faster.
  'utils-decorators'({ args, ttl, async }) {
    const resolvers: KeyFunctions = { ...keyFor, one: (key) => key as string, object: undefined };
    const options = { keyResolver: resolvers[args], expirationTimeMs: ttl ? HOUR : undefined };
    return (async ? memoizeAsync(options) : memoize(options)) as AnyDecorator;
  },

  memoizee: (shape) => memoizeeMethod(shape),
};
