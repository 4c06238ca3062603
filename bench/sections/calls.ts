// A miss on text, the read of a lazy getter, and an aspect that does nothing.
import assert from 'node:assert/strict';
import { Memoize as FastMemoize } from 'fast-typescript-memoize';
import { defineAspect, Lazy } from 'proxyweave';
import { Memoize } from 'typescript-memoize';
import { type AnyDecorator, CLASSES, keepAlive, undecorated, warmCrowd, wrapping } from '../harness/crowd';
import { list } from '../harness/report';
import type { Section } from '../harness/section';
import { KEYS, time, type Timed } from '../harness/time';
import { counts } from '../harness/work';
import { textMisses } from '../whole/loops';
import { wholeRow } from '../whole/subjects';

function execute(id: number): number {
  counts.executions++;
  return id;
}

async function timeExecutions(newDecorator: () => AnyDecorator): Promise<Timed> {
  await warmCrowd(newDecorator);
  class Service {
    @newDecorator() get(id: number): number {
      return execute(id);
    }
  }
  const service = new Service();
  const result = await time((calls) => {
    let sum = 0;
    for (let i = 0; i < calls; i++) sum += service.get(i & 255);
    return sum;
  });
  assert.equal(counts.executions, result.calls, 'the body must run on every call');
  return result;
}

type Holder = new (id: number) => { readonly value: number };

function holderWith(lazy: AnyDecorator, compute: (id: number) => number): Holder {
  class Decorated {
    constructor(readonly id: number) {}

    @lazy get value(): number {
      return compute(this.id);
    }
  }
  return Decorated;
}

class LazyByHand {
  #value: number | undefined;

  constructor(readonly id: number) {}

  get value(): number {
    return (this.#value ??= execute(this.id));
  }
}

/** Reads a loaded getter on each of 256 instances. */
async function timeReads(
  newDecorator: () => AnyDecorator,
  Class = holderWith(newDecorator(), execute),
): Promise<Timed> {
  const others = Array.from({ length: CLASSES }, (_, i) => new (holderWith(newDecorator(), (id) => id))(i));
  for (let lap = 0; lap < 1000; lap++) others.forEach((other, i) => assert.equal(other.value, i));
  keepAlive(others);
  const instances = Array.from({ length: KEYS }, (_, i) => new Class(i));
  const result = await time((calls) => {
    let sum = 0;
    for (let i = 0; i < calls; i++) sum += instances[i & 255]!.value;
    return sum;
  });
  assert.equal(counts.executions, KEYS, 'each getter must run once');
  return result;
}

const PassThrough = defineAspect({ name: 'PassThrough', wrap: (next) => (self, args) => next(self, args) });

const passThroughByHand = wrapping(
  (method) =>
    function (...args) {
      return method.apply(this, args);
    },
);

export const section: Section = {
  title: 'Other calls',
  note: 'CPU time. The miss is measured as a whole call is, and the rest with one class in a loop.',
  table: list('ns a call'),
  rows: [
    wholeRow('text-miss', 'a miss that evicts, with text as keys', (all) => all.byText, textMisses),
    {
      id: 'lazy',
      label: "a lazy getter's read",
      base: 'by-hand',
      subjects: {
        proxyweave: () => timeReads(() => Lazy()),
        'by-hand': () => timeReads(() => undecorated, LazyByHand),
        'typescript-memoize': () => timeReads(Memoize),
        'fast-typescript-memoize': () => timeReads(() => FastMemoize() as AnyDecorator),
      },
    },
    {
      id: 'aspect',
      label: 'a pass-through aspect',
      base: 'by-hand',
      subjects: {
        proxyweave: () => timeExecutions(() => PassThrough()),
        'by-hand': () => timeExecutions(() => passThroughByHand),
        undecorated: () => timeExecutions(() => undecorated),
      },
    },
  ],
};
