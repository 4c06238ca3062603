// With one decorated class in a process, V8 specialises a library's code for it, which no application enjoys. So a
// subject that times one class first serves 40 others.
import assert from 'node:assert/strict';

/** A decorator of any library, under `experimentalDecorators`. */
export type AnyDecorator = (
  prototype: object,
  key: string,
  descriptor: PropertyDescriptor,
) => PropertyDescriptor | void;

/** What a library needs to know to decorate a method. */
export interface Shape {
  readonly args: 'none' | 'one' | 'two' | 'three' | 'object';
  readonly ttl?: boolean;
  readonly async?: boolean;
}

export type DecoratorFor = (shape: Shape, id: string) => AnyDecorator;
export type Method = (this: unknown, ...args: unknown[]) => unknown;

/** A method decorator, for a library that has none. `wrap` takes the method and returns what replaces it. */
export function wrapping(wrap: (method: Method) => Method): AnyDecorator {
  return (_prototype, _key, descriptor) => ({ ...descriptor, value: wrap(descriptor.value as Method) });
}

/** `@outer @inner` as one decorator. */
export function both(outer: AnyDecorator, inner: AnyDecorator): AnyDecorator {
  return (prototype, key, descriptor) => {
    const wrapped = inner(prototype, key, descriptor) ?? descriptor;
    return outer(prototype, key, wrapped) ?? wrapped;
  };
}

export const undecorated: AnyDecorator = () => {};

export const CLASSES = 40;
const NAMES = Array.from({ length: 16 }, (_, i) => `name-${i}`);

/** Makes a class, and gives a call to it that returns the name's length. */
type Member = (decorated: AnyDecorator) => (name: string) => number | Promise<number>;

// Each shape is its own source text, since V8 treats the closures of one function as one call target.
const MEMBERS: readonly [Shape, Member][] = [
  [
    { args: 'one' },
    (decorated) => {
      class Service {
        @decorated run(name: string): number {
          return name.length;
        }
      }
      const service = new Service();
      return (name) => service.run(name);
    },
  ],
  [
    { args: 'one', ttl: true },
    (decorated) => {
      class Service {
        unit = 1;
        @decorated run(n: number): number {
          return n * this.unit;
        }
      }
      const service = new Service();
      return (name) => service.run(name.length);
    },
  ],
  [
    { args: 'two' },
    (decorated) => {
      class Service {
        #unit = 1;
        @decorated run(name: string, n: number): number {
          return n && name.length * this.#unit;
        }
      }
      const service = new Service();
      return (name) => service.run(name, 7);
    },
  ],
  [
    { args: 'three', ttl: true },
    (decorated) => {
      class Service {
        @decorated run(name: string, n: number, on: boolean): number {
          return on ? name.length : n;
        }
      }
      const service = new Service();
      return (name) => service.run(name, 7, true);
    },
  ],
  [
    { args: 'object' },
    (decorated) => {
      class Service {
        @decorated run(query: { name: string; limit: number }): number {
          return query.name.length;
        }
      }
      const service = new Service();
      return (name) => service.run({ name, limit: 10 });
    },
  ],
  [
    { args: 'none' },
    (decorated) => {
      class Service {
        size = 6;
        @decorated run(): number {
          return this.size;
        }
      }
      const service = new Service();
      return (name) => service.run() && name.length;
    },
  ],
  [
    { args: 'one', async: true, ttl: true },
    (decorated) => {
      class Service {
        @decorated async run(name: string): Promise<number> {
          return name.length;
        }
      }
      const service = new Service();
      return (name) => service.run(name);
    },
  ],
  [
    { args: 'two', async: true },
    (decorated) => {
      class Service {
        @decorated async run(n: number, name: string): Promise<number> {
          return n && name.length;
        }
      }
      const service = new Service();
      return (name) => service.run(7, name);
    },
  ],
];

const alive: unknown[] = [];

/** Keeps classes alive, as an application does. V8 forgets what it learned from those that are collected. */
export function keepAlive(crowd: unknown): void {
  alive.push(crowd);
}

/** Decorates 40 classes and calls them in turn. `awaitAll` is for libraries that always return a promise. */
export async function warmCrowd(decoratorFor: DecoratorFor, { awaitAll = false, laps = 100 } = {}): Promise<void> {
  const crowd = Array.from({ length: CLASSES }, (_, i) => {
    const [shape, member] = MEMBERS[i % MEMBERS.length]!;
    return { call: member(decoratorFor(shape, `crowd${i}`)), waits: awaitAll || shape.async };
  });
  keepAlive(crowd);
  for (let lap = 0; lap < laps; lap++) {
    for (const { call, waits } of crowd) {
      for (const name of NAMES)
        assert.equal(waits ? await call(name) : call(name), name.length, 'a warm-up call gave a wrong result');
    }
  }
}
