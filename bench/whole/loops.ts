// The timed loops. Each has one call site, which the 40 classes pass through in turn.
import assert from 'node:assert/strict';
import { type Batch, time, type Timed } from '../harness/time';
import { counts, type Item, keys } from '../harness/work';
import { logged, type User } from './context';
import { CLASSES } from './copies';
import type { Query, Service } from './services';

/** After this many calls the classes and the keys are back in step, and each class has seen 32 keys. */
const LAP = 1280;
/** Enough calls to fill every cache twice. */
const FILL = 64 * LAP;
/** V8 compiles each of the 40 classes apart, and that would be counted if it hadn't finished. */
const WARM_UP = 1_000_000;
const USERS: readonly User[] = ['ann', 'bob', 'cy', 'di'].map((id) => ({ id, roles: ['staff', 'support'] }));

/** Runs `work` as a user. */
export type SignIn = <Value>(user: User, work: () => Value) => Value;
export type Loop<Key, Value = Item> = (classes: readonly Service<Key, Value>[], signIn: SignIn) => Promise<Timed>;

const instancesOf = <Instance>(classes: readonly (new () => Instance)[]): Instance[] =>
  classes.map((Class) => new Class());

async function timeHits(batch: Batch, lap = LAP): Promise<Timed> {
  await batch(lap);
  assert.equal(counts.executions, lap, 'each entry must load once');
  const result = await time(batch, { lap, warmUpCalls: WARM_UP });
  assert.equal(counts.executions, lap, 'a timed call missed the cache');
  return result;
}

async function timeMisses(batch: Batch, fill = FILL): Promise<Timed> {
  await batch(fill);
  const result = await time(batch, { warmUpCalls: WARM_UP });
  assert.equal(counts.executions, fill + result.calls, 'the body must run on every call');
  return result;
}

function callWithKeys(services: readonly InstanceType<Service<string>>[], calls: number): number {
  let sum = 0;
  for (let i = 0; i < calls; i++) sum += services[i % CLASSES]!.get(keys[i & 255]!).id;
  return sum;
}

export const hits: Loop<string> = (classes) => {
  const services = instancesOf(classes);
  return timeHits((calls) => callWithKeys(services, calls));
};

export const misses: Loop<number> = (classes) => {
  const services = instancesOf(classes);
  let id = 0;
  return timeMisses((calls) => {
    let sum = 0;
    for (let i = 0; i < calls; i++) sum += services[i % CLASSES]!.get(id++).id;
    return sum;
  });
};

export const textMisses: Loop<string> = (classes) => {
  const services = instancesOf(classes);
  let id = 0;
  return timeMisses((calls) => {
    let sum = 0;
    for (let i = 0; i < calls; i++) sum += services[i % CLASSES]!.get(`user-${id++}`).id;
    return sum;
  });
};

export const asyncMisses: Loop<number, Promise<Item>> = (classes) => {
  const services = instancesOf(classes);
  let id = 0;
  return timeMisses(async (calls) => {
    let sum = 0;
    for (let i = 0; i < calls; i++) sum += (await services[i % CLASSES]!.get(id++)).id;
    return sum;
  }, 32 * LAP);
};

/** Four users take turns, a lap each, and each must get entries of their own. */
export const personalHits: Loop<string> = (classes, signIn) => {
  const services = instancesOf(classes);
  return timeHits((calls) => {
    let sum = 0;
    for (let lap = 0; lap < calls / LAP; lap++)
      sum += signIn(USERS[lap % USERS.length]!, () => callWithKeys(services, LAP));
    return sum;
  }, USERS.length * LAP);
};

export const guardedHits: Loop<string, Promise<Item>> = async (classes, signIn) => {
  const services = instancesOf(classes);
  const batch = async (calls: number): Promise<number> => {
    let sum = 0;
    for (let i = 0; i < calls; i++) sum += (await services[i % CLASSES]!.get(keys[i & 255]!)).id;
    return sum;
  };
  const result = await signIn(USERS[0]!, () => timeHits(batch));
  assert.equal(logged.count, LAP + result.calls, 'each call must be logged');
  assert.deepEqual([logged.last?.cache, logged.last?.principal], ['hit', USERS[0]!.id]);
  return result;
};

/** The query is new on each call, so only a key made from its content can hit. */
export const queryHits: Loop<Query> = (classes) => {
  const services = instancesOf(classes);
  return timeHits((calls) => {
    let sum = 0;
    for (let i = 0; i < calls; i++) {
      sum += services[i % CLASSES]!.get({ id: keys[i & 255]!, page: i & 7, fields: ['name', 'email', 'plan'] }).id;
    }
    return sum;
  });
};

export const firstCalls: Loop<string> = (classes) =>
  timeMisses((calls) => {
    let sum = 0;
    for (let i = 0; i < calls; i++) sum += new classes[i % CLASSES]!().get(keys[i & 255]!).id;
    return sum;
  }, LAP);
