import { report } from '../../runtime/settings';
import { shellOf } from '../../runtime/stand-in';
import { announce, observeFields } from './fields';

/** While a reactive object is being constructed, the work that waits for its fields to become observable. */
let postponed: (() => void)[] | undefined;

/** Instances of undecorated subclasses. They get their own fields after our constructor has returned. */
const unfinished = new Set<object>();
/** Those of them that `catchUp` hasn't seen. */
const unseen = new Set<object>();
let finalPass: Promise<void> | undefined;

/** True while a reactive constructor is running. Until it returns, reading its fields can't be tracked. */
export function isConstructing(): boolean {
  return postponed !== undefined;
}

/** Runs `work` now, or as soon as the outermost reactive constructor has returned. */
export function afterConstruction(work: () => void): void {
  if (postponed === undefined) work();
  else postponed.push(work);
}

function observeLateFields(instances: Set<object>): void {
  for (const self of instances) {
    instances.delete(self);
    try {
      // A field that the subclass declares again has replaced one that may have been read.
      announce(self, observeFields(self));
    } catch (error) {
      report(error, self.constructor.name);
    }
  }
}

/** Makes the fields of undecorated subclasses observable. Call it before running code whose reads are tracked. */
export function catchUp(): void {
  if (unseen.size > 0) observeLateFields(unseen);
}

function finishLater(self: object): void {
  // `catchUp` may run between two constructors of one object, so each gets a final pass. Jest fakes `queueMicrotask`.
  finalPass ??= Promise.resolve().then(() => {
    unseen.clear();
    observeLateFields(unfinished);
    finalPass = undefined;
  });
  unfinished.add(self);
  unseen.add(self);
}

function adopt(self: object, isWhole: boolean): void {
  observeFields(self);
  if (!isWhole) return finishLater(self);
  unfinished.delete(self);
  unseen.delete(self);
}

/** Builds an object and makes it reactive. `isWhole` is false if a subclass's constructor is still to run. */
export function construct(build: () => object, isWhole: boolean): object {
  const outer = postponed;
  const own: (() => void)[] = (postponed = []);
  let self: object;
  try {
    self = build();
  } finally {
    postponed = outer;
  }
  // Looking at a stand-in's fields would build it.
  if (shellOf(self) === undefined) adopt(self, isWhole);
  own.forEach(afterConstruction);
  return self;
}
