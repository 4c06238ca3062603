// The checks call these in the page, each on a fresh load.
import {
  Cached,
  configure,
  currentPrincipal,
  Guarded,
  isLoaded,
  Lazy,
  Logged,
  type Principal,
  type ProxyweaveError,
  registry,
  runAs,
} from 'proxyweave';

const ada = { id: 'ada', roles: ['admin'] };
const bob = { id: 'bob' };
const pause = () => new Promise((resolve) => setTimeout(resolve, 5));
const orCode = (outcome: Promise<unknown>) => outcome.catch((error: ProxyweaveError) => error.code);

let signedIn: Principal | undefined;
const useSession = () => configure({ principal: () => signedIn });

@Lazy()
class Api {
  #fetches = 0;

  @Logged({ args: true })
  @Guarded({ roles: ['admin'] })
  @Cached({ ttl: '1m' })
  async report(_query: object) {
    return ++this.#fetches;
  }

  @Cached()
  async me() {
    await pause();
    return currentPrincipal()?.id ?? 'nobody';
  }

  // It has read the principal by the time that anyone else can ask.
  @Cached()
  async inbox() {
    const owner = currentPrincipal()?.id;
    await pause();
    return owner;
  }

  @Cached()
  async summary() {
    await pause();
    return this.report({});
  }
}

const api = new Api();

async function as(principal: Principal | undefined, call: () => Promise<unknown>) {
  signedIn = principal;
  return orCode(call());
}

const scenarios = {
  async decorators() {
    useSession();
    const loadedAtFirst = isLoaded(api);
    const results = [];
    for (const principal of [ada, ada, bob, undefined]) {
      results.push(await as(principal, () => api.report({ password: 'hunter2' })));
    }
    const { hits, denied } = registry.stats(api, 'report');
    return { loaded: [loadedAtFirst, isLoaded(api)], results, hits, denied };
  },

  unconfigured: () => orCode(api.report({})),

  async usersInTurn() {
    useSession();
    const seen = [];
    for (const principal of [ada, bob, undefined, ada]) seen.push(await as(principal, () => api.me()));
    return { seen, executions: registry.stats(api, 'me').executions };
  },

  async innerGuard() {
    useSession();
    return [await as(ada, () => api.summary()), await as(bob, () => api.summary())];
  },

  async userChangesDuringLoad() {
    useSession();
    // The load that Ada starts reads the principal when Bob has signed in.
    const started = as(ada, () => api.me());
    signedIn = bob;
    await started;
    return [await as(ada, () => api.me()), await as(bob, () => api.me())];
  },

  async userJoinsLoad() {
    useSession();
    return Promise.all([as(ada, () => api.inbox()), as(bob, () => api.inbox())]);
  },

  async runAsAcrossAwait() {
    useSession();
    signedIn = ada;
    const during = await runAs(bob, async () => {
      const beforeAwait = await orCode(api.report({}));
      return [beforeAwait, await orCode(api.report({}))];
    });
    return [...during, await api.report({})];
  },

  async runAsLeavesNothingBehind() {
    const running = runAs(ada, pause);
    const meanwhile = await orCode(api.report({}));
    await running;
    return [meanwhile, await orCode(api.report({}))];
  },

  async timerOutlivesRunAs() {
    useSession();
    signedIn = ada;
    return new Promise((resolve) => runAs(bob, () => setTimeout(() => resolve(currentPrincipal()?.id))));
  },

  async evaluatesText() {
    // Playwright's own call is exempt from the policy, and a later task isn't.
    await pause();
    try {
      // eslint-disable-next-line no-new-func -- shows that the policy is in force
      return new Function('return true')();
    } catch {
      return false;
    }
  },
};

Object.assign(globalThis, { scenarios });
