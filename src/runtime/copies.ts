const slots = new Map<string, unknown>();

/**
 * State that every copy of the package in this process has in common. Another copy's code may have made it, or what it
 * holds, so never test those with `instanceof`, a `#private` field or a symbol that isn't registered.
 */
export function shared<T>(name: string, create: () => T): T {
  if (!slots.has(name)) slots.set(name, create());
  return slots.get(name) as T;
}
