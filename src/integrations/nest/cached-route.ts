import { DeclarationError } from '../../base/errors';
import { parentOf } from '../../base/values';
import { report } from '../../runtime/settings';
import { wovenMemberAt } from '../../weaver/install';

/** True if Nest leaves the answer to the method, which has a `@Res()` or `@Next()` parameter and no `passthrough`. */
function answersItself(type: object, method: string): boolean {
  // Nest names each parameter by its kind and its place. The response is kind 1, and `next` is kind 2.
  const parameters = Object.keys((Reflect.getMetadata('__routeArguments__', type, method) ?? {}) as object);
  return (
    parameters.some((name) => /^[12]:/.test(name)) && !Reflect.getMetadata('__responsePassthrough__', type, method)
  );
}

/** Tells `onError`, at its first request, of a cached route that has no value to keep, since it sends its answer itself. */
export function checkCachedRoute(self: object, handler: object, checked: WeakSet<object>): void {
  if (checked.has(handler)) return;
  checked.add(handler);
  const { name: method } = handler as { name: string };
  const declarations = wovenMemberAt(parentOf(self), method)?.declarations() ?? [];
  if (!declarations.some(({ aspect }) => aspect.stage === 'cache') || !answersItself(self.constructor, method)) return;
  const name = `${self.constructor.name}.${method}`;
  const problem = `@Cached on ${name}: it answers through @Res() or @Next(), which a hit can't do`;
  const fix =
    'Return the value, with @Res({ passthrough: true }) if you need the response, or cache a method that it calls';
  report(new DeclarationError(`${problem}. ${fix}.`), name);
}
