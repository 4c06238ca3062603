// tsyringe knows a class by its constructor, which some of our decorators replace, and looks for `dispose` on all that it makes.
import { type Class, parentOf } from '../base/values';

/** What tsyringe 4 keeps of the classes that have its decorators. It has no public way to ask. */
interface Tsyringe {
  readonly typeInfo: Map<unknown, unknown>;
  readonly instance: {
    _registry: { entries(): Iterable<[unknown, Registration[]]>; setAll(token: unknown, all: Registration[]): void };
  };
}
type Registration = { provider: { useClass?: unknown } };

let found: Tsyringe | false | undefined;

function load(): Tsyringe | false {
  try {
    // Not an import, so that neither a bundler nor a program without tsyringe needs it.
    return (Reflect.get(module, 'require') as (name: string) => Tsyringe).call(
      module,
      'tsyringe/dist/cjs/dependency-container',
    );
  } catch {
    return false;
  }
}

/** Gives a replacement whatever tsyringe's decorators, if they were written below ours, have registered for a class. */
export function inheritRegistrations(target: Class, replacement: object): void {
  found ??= load();
  if (!found || !found.typeInfo?.has(target)) return;
  const registry = found.instance._registry;
  found.typeInfo.set(replacement, found.typeInfo.get(target));
  for (const [token, all] of [...registry.entries()]) {
    for (const { provider } of all) if (provider.useClass === target) provider.useClass = replacement;
    if (token === target) registry.setAll(replacement, all);
  }
}

function mentionsDispose(type: object | null): boolean {
  return (
    typeof type === 'function' &&
    (Function.prototype.toString.call(type).includes('dispose') || mentionsDispose(parentOf(type)))
  );
}

/** True for the container's check for `dispose`, on a class of its own whose code can't give the object one. */
export function isDisposeCheck(type: Class, key: PropertyKey): boolean {
  return key === 'dispose' && !!found && found.typeInfo?.has(type) && !mentionsDispose(type);
}
