import type { NodeRedisClient, RedisClient } from 'proxyweave/redis';

export type Library = 'ioredis' | 'iovalkey' | 'node-redis';
export type Kind = 'single' | 'cluster' | 'sentinel';

/** Where a client starts: at a server, at a Cluster's nodes, or at the Sentinels. */
export interface Address {
  kind: Kind;
  nodes: { host: string; port: number }[];
}

export interface Handle {
  client: (RedisClient | NodeRedisClient) & { select(db: number): Promise<unknown>; connect(): Promise<unknown> };
  isReady(): boolean;
  close(): Promise<unknown>;
}

export const LIBRARIES: Library[];
export const MASTER_NAME: string;
export function makeClient(library: Library, address: Address, options?: object): Handle;
