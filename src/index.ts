export { Cached } from './cache/cached';
export type { CachedOptions } from './cache/options';
export { addTags, type CurrentLoad, currentLoad } from './cache/current-load';
export { Evicts, type EvictsOptions } from './cache/writes/evicts';
export type { RemovalCause } from './cache/events';
export { Guarded, type GuardedOptions } from './aspects/guarded/guarded';
export { isLoaded, preload, unload } from './aspects/lazy/control';
export { Lazy, type LazyOptions } from './aspects/lazy/lazy';
export { lazy } from './aspects/lazy/lazy-class';
export * from './aspects/logged/index';
export * from './keys/index';
export { type Registry, registry } from './registry/registry';
export type { Stats } from './registry/stats';
export { currentPrincipal, runAs } from './context/caller';
export { InTransaction } from './cache/writes/in-transaction';
export { inTransaction } from './cache/writes/transaction';
export type { Duration } from './base/duration';
export { AccessDeniedError, CacheKeyError, DeclarationError, ProxyweaveError } from './base/errors';
export type { Logger, LogLevel, LogRecord } from './runtime/log-record';
export type { Principal } from './base/principal';
export { configure, report as reportError, requireFollow, type Settings } from './runtime/settings';
export type {
  EntryAddress,
  EntryVisit,
  LockRequest,
  Serializer,
  Store,
  StoredValue,
  StoreListener,
} from './runtime/store';
export type { Aspect, Invoke, Site, Stage } from './weaver/aspect';
export type { BareDecorator, CommonOptions, Decorator, DecoratorFactory } from './weaver/decorator-types';
export { defineAspect } from './weaver/define-aspect';
export { explain, type Explanation } from './weaver/explain';
export { proxy, weave } from './weaver/weave';
