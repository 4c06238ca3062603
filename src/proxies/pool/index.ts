// Brings the pool's counters into the `Stats` type.
import './borrows';

export { PoolError } from './errors';
export type { Pooled } from './pool-proxy';
export type { Lease } from './lease';
export type { PoolStats } from './resources';
export type { PoolOptions } from './options';
export { createPool, type Pool } from './pool';
