/**
 * The methods that NestJS looks for on every provider and calls itself, with no principal. A decorator on a class
 * leaves them out unless `only` names them, and looking for one doesn't build a lazy object.
 */
export const LIFECYCLE_HOOKS: readonly PropertyKey[] = [
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
];
