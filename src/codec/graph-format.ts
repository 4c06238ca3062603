/*
 * A value that holds class instances is a graph, since relations lead in circles, and further than a stack reaches.
 * Its text is a flat JSON list of nodes, one for each array, object, Map, Set and instance. The last is the value.
 *
 *   ["array",[part,...]]   ["set",[part,...]]   ["map",[key,value,key,value,...]]
 *   ["object",{key:part}]  ["bare",{key:part}] for an object with no prototype
 *   ["fields",{key:part},name] for an instance      ["converted",[part],name] for what its class's `write` gave
 *
 * A part is `[n]` for the node at that index, or else a value as format.ts has it. A node comes after the nodes that it
 * holds, except where one of those leads back to it. Stored text outlives releases, so none of this may change.
 */

/** Turns an instance into data that can be stored, and back. */
export interface Conversion {
  write(instance: object): unknown;
  read(data: unknown): unknown;
}

/** A class whose instances may be stored. */
export interface StoredClass {
  readonly name: string;
  readonly prototype: object;
  /** With none, an instance is its own enumerable fields. */
  readonly conversion: Conversion | undefined;
}

/** The classes that may be stored. */
export interface StoredClasses {
  withPrototype(prototype: object): StoredClass | undefined;
  named(name: string): StoredClass | undefined;
}

/** True for a field that would make an instance pass for one of another class, here or in code that copies it. */
export const isReserved = (key: string): boolean => key === 'constructor' || key === '__proto__';
