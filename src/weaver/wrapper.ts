import { impersonate } from '../base/metadata';
import type { Callable } from '../base/values';
import type { Part } from './forward';
import type { Layer } from './layer';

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

/**
 * Methods that pass their call on to a wrapper's layer, by their `length`. Each is made with its name and its length,
 * since a function takes 250 bytes more in V8 once either has been changed.
 */
/* eslint-disable prefer-rest-params -- the parameters are there only to set the length */
// prettier-ignore
const BY_LENGTH: readonly ((name: string, wrapper: Wrapper) => Record<string, Callable>)[] = [
  (name, to) => ({ [name]() { return Reflect.apply(to.layer.woven, this, arguments) as unknown; } }),
  (name, to) => ({ [name](_a) { return Reflect.apply(to.layer.woven, this, arguments) as unknown; } }),
  (name, to) => ({ [name](_a, _b) { return Reflect.apply(to.layer.woven, this, arguments) as unknown; } }),
  (name, to) => ({ [name](_a, _b, _c) { return Reflect.apply(to.layer.woven, this, arguments) as unknown; } }),
  (name, to) => ({ [name](_a, _b, _c, _d) { return Reflect.apply(to.layer.woven, this, arguments) as unknown; } }),
];

function passingOn(wrapper: Wrapper, original: Callable): Callable {
  // A name that isn't text, or a length that isn't listed, is put right by `impersonate`.
  const name = typeof original.name === 'string' ? original.name : '';
  return impersonate((BY_LENGTH[original.length] ?? BY_LENGTH[0]!)(name, wrapper)[name]!, original);
}
