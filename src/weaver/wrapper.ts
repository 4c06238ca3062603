import { impersonate } from '../base/metadata';
import type { Callable } from '../base/values';
import type { Placement } from './aspect';
import type { Layer } from './layer';

/** One function of a member: an accessor has two. */
export type Part = Exclude<Placement, 'class'>;

/** The functions of a method or an accessor, as in a property descriptor. */
export interface Functions {
  value?: Callable;
  get?: Callable;
  set?: Callable;
}

/** The field of a descriptor that holds each part. */
export const FIELDS = { method: 'value', getter: 'get', setter: 'set' } as const;

/** The parts that a descriptor has a function for. */
export function partsOf(functions: Functions = {}): Part[] {
  return (['method', 'getter', 'setter'] as const).filter((part) => typeof functions[FIELDS[part]] === 'function');
}

/** What a wrapper needs of its member. */
interface LayerMaker {
  makeLayer(wrapper: Wrapper): Layer;
}

/**
 * A woven function, and the function whose place it has taken. A decorator on a class may cover thousands of methods
 * that are never called, so for those the layer is made at the first call.
 */
export class Wrapper {
  readonly woven: Callable;
  /** It has no first value: V8 takes a field that is written once for a constant. */
  declare madeLayer: Layer | undefined;

  constructor(
    private readonly member: LayerMaker,
    readonly part: Part,
    readonly original: Callable,
    /** The prototype that `original` is inherited from, unless it is the class's own. */
    readonly parent: object | undefined,
    /** How many declarations the member had when this wrapper was added. */
    readonly since: number,
    fromClass: boolean,
  ) {
    this.woven = fromClass ? passingOn(this, original) : this.layer.woven;
  }

  get layer(): Layer {
    return (this.madeLayer ??= this.member.makeLayer(this));
  }
}

const list = (...args: unknown[]): unknown[] => args;

/**
 * Methods that run a wrapper's layer, by their `length`. Each is made with its name and its length, since a function
 * takes 250 bytes more in V8 once either has been changed. To call the layer's own function would take one more stack frame.
 */
/* eslint-disable prefer-rest-params -- the parameters are there only to set the length */
// prettier-ignore
const BY_LENGTH: readonly ((name: string, wrapper: Wrapper) => Record<string, Callable>)[] = [
  (name, to) => ({ [name]() { const args = list(...arguments); return to.layer.end(to.layer.link(this!, args, to.layer.begin(this)), args); } }),
  (name, to) => ({ [name](_a) { const args = list(...arguments); return to.layer.end(to.layer.link(this!, args, to.layer.begin(this)), args); } }),
  (name, to) => ({ [name](_a, _b) { const args = list(...arguments); return to.layer.end(to.layer.link(this!, args, to.layer.begin(this)), args); } }),
  (name, to) => ({ [name](_a, _b, _c) { const args = list(...arguments); return to.layer.end(to.layer.link(this!, args, to.layer.begin(this)), args); } }),
  (name, to) => ({ [name](_a, _b, _c, _d) { const args = list(...arguments); return to.layer.end(to.layer.link(this!, args, to.layer.begin(this)), args); } }),
];

function passingOn(wrapper: Wrapper, original: Callable): Callable {
  // A name that isn't text, or a length that isn't listed, is put right by `impersonate`.
  const name = typeof original.name === 'string' ? original.name : '';
  return impersonate((BY_LENGTH[original.length] ?? BY_LENGTH[0]!)(name, wrapper)[name]!, original);
}

/** A function that looks like `like`, and passes each use of `key` on to `source`, as that is at the time. */
export function forwardTo(source: object, key: string | symbol, part: Part, like: Callable, self?: object): Callable {
  const forwarders: Record<Part, Callable> = {
    method(...args) {
      return Reflect.apply(Reflect.get(source, key) as Callable, self ?? this, args);
    },
    getter() {
      return Reflect.get(source, key, self ?? this) as unknown;
    },
    setter(value) {
      Reflect.set(source, key, value, self ?? this);
    },
  };
  return impersonate(forwarders[part], like);
}
