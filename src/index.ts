export { Cached, type CachedOptions } from './cached/cached';
export { Evicts, type EvictsOptions } from './cached/evicts';
export { Guarded, type GuardedOptions } from './guarded/guarded';
export { isLoaded, preload, unload } from './lazy/control';
export { Lazy, type LazyOptions } from './lazy/lazy';
export { lazy } from './lazy/lazy-class';
export { Logged, type LoggedOptions } from './logged/logged';
export { type Registry, registry } from './registry/registry';
export type { Stats } from './registry/stats';
export { currentPrincipal, runAs } from './shared/caller';
export type { Duration } from './shared/duration';
export { AccessDeniedError, CacheKeyError, DeclarationError, ProxyweaveError } from './shared/errors';
export type { Logger, LogLevel, LogRecord } from './shared/log-record';
export type { Principal } from './shared/principal';
export { configure, type Settings } from './shared/settings';
export type {
  EntryAddress,
  EntryVisit,
  LockRequest,
  Serializer,
  Store,
  StoredValue,
  StoreListener,
} from './shared/store';
export type { Aspect, Invoke, Site, Stage } from './weaver/aspect';
export type { BareDecorator, CommonOptions, Decorator, DecoratorFactory } from './weaver/decorator-types';
export { defineAspect } from './weaver/define-aspect';
export { explain, type Explanation } from './weaver/explain';
export { proxy, weave } from './weaver/weave';
