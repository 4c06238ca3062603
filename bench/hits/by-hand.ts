// Caching written into the method, around a Map or an lru-cache. An async method's promise is what is stored.
import { LRUCache } from 'lru-cache';
import { type AnyDecorator, wrapping } from '../harness/crowd';
import { HOUR, type Item, keep } from '../harness/work';
import { loadPage, type PageQuery } from './workloads';

export interface Cache<Value> {
  get(key: string): Value | undefined;
  set(key: string, value: Value): unknown;
}

export type NewCache = <Value extends NonNullable<unknown>>(ttl?: boolean) => Cache<Value>;

export const newMap: NewCache = () => new Map();
export const newLru: NewCache = (ttl) => new LRUCache(ttl ? { max: 1000, ttl: HOUR } : { max: 1000 });

export class ByKey<Value> {
  constructor(
    private readonly cache: Cache<Value>,
    private readonly loadValue: (key: string) => Value,
  ) {}

  get(key: string): Value {
    return this.cache.get(key) ?? keep(this.cache, key, this.loadValue(key));
  }
}

export class ByTwo {
  constructor(private readonly cache: Cache<Item>) {}

  get(shop: string, page: number): Item {
    const key = `${shop}:${page}`;
    return this.cache.get(key) ?? keep(this.cache, key, loadPage(shop, page));
  }
}

export class ByContent {
  constructor(private readonly cache: Cache<Item>) {}

  get(query: PageQuery): Item {
    const key = JSON.stringify(query);
    return this.cache.get(key) ?? keep(this.cache, key, loadPage(query.shop, query.page));
  }
}

/** A Map has no `ttl`, so this reads the clock. */
export class Expiring<Value> {
  private readonly cache = new Map<string, { value: Value; until: number }>();

  constructor(private readonly loadValue: (key: string) => Value) {}

  get(key: string): Value {
    const entry = this.cache.get(key);
    if (entry !== undefined && Date.now() < entry.until) return entry.value;
    return keep(this.cache, key, { value: this.loadValue(key), until: Date.now() + HOUR }).value;
  }
}

/** Wraps a method of the warm-up classes around `cache`. It shares no code with the timed classes but the cache's. */
export function around(cache: Cache<unknown>): AnyDecorator {
  return wrapping(
    (method) =>
      function (...args) {
        const key = args.length === 1 && typeof args[0] === 'string' ? args[0] : JSON.stringify(args);
        return cache.get(key) ?? keep(cache, key, method.apply(this, args));
      },
  );
}
