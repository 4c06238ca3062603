/** What a registry call is about: one object, or every object of a class. */
export interface Subject {
  /** The object, or `undefined` for a whole class. For a static member it is the class itself. */
  readonly self: object | undefined;
  /** The prototype of the object or class. */
  readonly prototype: object;
}

/** What an aspect lets the registry do with its state. */
export interface Controls {
  /** Figures to add to the stats, such as a size. */
  gauges?(subject: Subject): Record<string, number>;
  /** Drops what is kept for `args`, or all of it. It returns a promise if other processes must be told. */
  evict?(subject: Subject, args: unknown[] | undefined): Promise<void> | undefined;
}
