// The subjects that decorate a method. Each takes `{ args, ttl, async }` and returns its decorator for such a method.
const built = require('../harness/built.cjs');
const { HOUR } = require('./workloads.cjs');

/** Key functions, for peers that would otherwise key on the first argument alone, or on an object's identity. */
const keyFor = {
  two: (a, b) => `${a}:${b}`,
  three: (a, b, c) => `${a}:${b}:${c}`,
  object: (query) => JSON.stringify(query),
};

const decorators = {
  proxyweave: ({ ttl }) => built('proxyweave').Cached(ttl ? { ttl: HOUR } : {}),

  'typescript-memoize': ({ args, ttl }) =>
    require('typescript-memoize').Memoize({ hashFunction: keyFor[args], expiring: ttl ? HOUR : undefined }),

  'fast-typescript-memoize': ({ args }) => require('fast-typescript-memoize').Memoize(keyFor[args]),

  // Its default key is JSON.stringify(args), which is right everywhere. For primitives a key function is faster.
  'utils-decorators'({ args, ttl, async }) {
    const { memoize, memoizeAsync } = require('utils-decorators');
    const keyResolver = { ...keyFor, one: (key) => key, object: undefined }[args];
    return (async ? memoizeAsync : memoize)({ keyResolver, expirationTimeMs: ttl ? HOUR : undefined });
  },

  memoizee: ({ args, ttl, async }) =>
    memoizeeMethod({
      ...(args === 'object' ? { normalizer: ([query]) => JSON.stringify(query) } : { primitive: true }),
      ...(ttl && { maxAge: HOUR }),
      ...(async && { promise: true }),
    }),
};

/** What memoizee's README does for methods: each instance gets a memoized, bound function of its own on first use. */
function memoizeeMethod(options) {
  return (_prototype, key, { value: method }) => ({
    configurable: true,
    get() {
      const value = require('memoizee')(method.bind(this), options);
      Object.defineProperty(this, key, { value, configurable: true, writable: true });
      return value;
    },
  });
}

module.exports = { decorators, memoizeeMethod };
