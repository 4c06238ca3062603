import { expect as importedExpect } from '@jest/globals';
import type { Cluster, Redis } from 'ioredis';
import { configure } from 'proxyweave';
import 'proxyweave/jest';
import 'proxyweave/jest/setup';
import { instrument } from 'proxyweave/otel';
import { effect } from 'proxyweave/reactive';
import { redisStore } from 'proxyweave/redis';

declare const users: { find(): void };
declare const clients: [Redis, Cluster];

configure({ stores: { one: redisStore(clients[0]), many: redisStore(clients[1]) } });
expect(users).toHaveStats('find', { hits: 1 });
importedExpect(users).toHaveStats('find', { hits: 1 });

// @ts-expect-error -- no such member
expect(users).toHaveStats('lose', { hits: 1 });
// @ts-expect-error -- not a meter
instrument({ meter: 1 });
// @ts-expect-error -- not a function
effect(1);
// @ts-expect-error -- not a client
redisStore('redis://127.0.0.1');
