// Each job twice: with decorators, and by hand. copies.ts loads this file once for each of 40 classes.
import { LRUCache } from 'lru-cache';
import { Cached, currentPrincipal, Guarded, Logged } from 'proxyweave';
import { type Item, itemOf, keep, load, loadLater } from '../harness/work';
import { currentUser, logger } from './context';

/** A class whose method is measured. */
export type Service<Key, Value = Item> = new () => { get(key: Key): Value };

/** Under `strict`, a cache that all users share has to say so. */
export interface Sharing {
  readonly per?: 'everyone';
}

export interface Pair<Key, Value = Item> {
  decorated(sharing: Sharing): Service<Key, Value>;
  byHand(): Service<Key, Value>;
}

export interface Query {
  readonly id: string;
  readonly page: number;
  readonly fields: readonly string[];
}

/** The default of `@Cached`. */
const max = 1000;

export const byText: Pair<string> = {
  decorated(sharing) {
    class Users {
      @Cached(sharing)
      get(key: string): Item {
        return load(key);
      }
    }
    return Users;
  },
  byHand: () =>
    class Users {
      private readonly cache = new LRUCache<string, Item>({ max });

      get(key: string): Item {
        return this.cache.get(key) ?? keep(this.cache, key, load(key));
      }
    },
};

export const byNumber: Pair<number> = {
  decorated(sharing) {
    class Orders {
      @Cached(sharing)
      get(id: number): Item {
        return itemOf(id);
      }
    }
    return Orders;
  },
  byHand: () =>
    class Orders {
      private readonly cache = new LRUCache<number, Item>({ max });

      get(id: number): Item {
        return this.cache.get(id) ?? keep(this.cache, id, itemOf(id));
      }
    },
};

export const fetched: Pair<number, Promise<Item>> = {
  decorated(sharing) {
    class Orders {
      @Cached(sharing)
      async get(id: number): Promise<Item> {
        return itemOf(id);
      }
    }
    return Orders;
  },
  byHand: () =>
    class Orders {
      private readonly cache = new LRUCache<number, Item>({ max, fetchMethod: async (id) => itemOf(id) });

      get(id: number): Promise<Item> {
        return this.cache.fetch(id) as Promise<Item>;
      }
    },
};

export const personal: Pair<string> = {
  decorated() {
    class Inbox {
      @Cached()
      get(key: string): Item {
        if (currentPrincipal() === undefined) throw new Error('Nobody is signed in');
        return load(key);
      }
    }
    return Inbox;
  },
  byHand: () =>
    class Inbox {
      private readonly cache = new LRUCache<string, Item>({ max });

      get(key: string): Item {
        const user = currentUser.getStore();
        if (user === undefined) throw new Error('Nobody is signed in');
        const ownKey = `${user.id}:${key}`;
        return this.cache.get(ownKey) ?? keep(this.cache, ownKey, load(key));
      }
    },
};

export const guarded: Pair<string, Promise<Item>> = {
  decorated(sharing) {
    class Accounts {
      @Logged({ logger })
      @Guarded({ roles: ['support'] })
      @Cached(sharing)
      async get(key: string): Promise<Item> {
        return load(key);
      }
    }
    return Accounts;
  },
  byHand: () =>
    class Accounts {
      private readonly cache = new LRUCache<string, Promise<Item>>({ max });

      async get(key: string): Promise<Item> {
        const name = 'Accounts.get';
        const start = performance.now();
        const user = currentUser.getStore();
        const principal = user?.id;
        try {
          if (!user?.roles.includes('support')) throw new Error('Forbidden');
          const kept = this.cache.get(key);
          const item = await (kept ?? keep(this.cache, key, loadLater(key)));
          const cache = kept ? 'hit' : 'miss';
          logger({ name, level: 'info', outcome: 'returned', durationMs: performance.now() - start, cache, principal });
          return item;
        } catch (error) {
          this.cache.delete(key);
          logger({ name, level: 'info', outcome: 'threw', durationMs: performance.now() - start, principal, error });
          throw error;
        }
      }
    },
};

export const byQuery: Pair<Query> = {
  decorated(sharing) {
    class Search {
      @Cached(sharing)
      get(query: Query): Item {
        return load(query.id);
      }
    }
    return Search;
  },
  byHand: () =>
    class Search {
      private readonly cache = new LRUCache<string, Item>({ max });

      get(query: Query): Item {
        const key = JSON.stringify(query);
        return this.cache.get(key) ?? keep(this.cache, key, load(query.id));
      }
    },
};

export const shortLived: Pair<string> = {
  decorated: byText.decorated,
  byHand: () =>
    class Users {
      private readonly cache = new Map<string, Item>();

      get(key: string): Item {
        return this.cache.get(key) ?? keep(this.cache, key, load(key));
      }
    },
};

/** A page made from `parts` entries of another cached method. */
export function madeFrom(parts: number): Service<string> {
  class Pages {
    @Cached()
    part(id: number): number {
      return id;
    }

    @Cached()
    get(key: string): Item {
      for (let id = 0; id < parts; id++) this.part(id);
      return load(key);
    }
  }
  return Pages;
}
