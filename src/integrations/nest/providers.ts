import type { ModulesContainer } from '@nestjs/core';

/** The application's instances of a class that we can't import: one that Nest doesn't export, or of an optional package. */
export function instancesOf(modules: ModulesContainer, isClass: (type: { name: string }) => boolean): unknown[] {
  const providers = [...modules.values()].flatMap(({ providers }) => [...providers]);
  const found = providers.filter(([token]) => typeof token === 'function' && isClass(token));
  return [...new Set(found.map(([, { instance }]) => instance))];
}
