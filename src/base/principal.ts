/** Who is calling. Add fields of your own by augmenting this interface; under `strict`, caches go by those too. */
export interface Principal {
  readonly id: string | number;
  readonly tenant?: string | number | undefined;
  readonly roles?: readonly string[] | undefined;
  readonly permissions?: readonly string[] | undefined;
}

function isId(value: unknown): boolean {
  return typeof value === 'string' ? value !== '' : Number.isFinite(value);
}

// Not `isStringList`: that sees every kind of array, so V8 reads the items slowly, and each guarded call would pay.
function isNames(names: unknown): boolean {
  if (!Array.isArray(names)) return names === null;
  for (let i = 0; i < names.length; i++) if (typeof names[i] !== 'string') return false;
  return true;
}

/** True if a principal has the documented shape. `null` counts as absent in the optional fields. */
export function isWellFormed(principal: Principal): boolean {
  const { tenant, roles, permissions } = principal;
  return (
    isId(principal.id) &&
    (tenant === undefined || tenant === null || tenant === '' || isId(tenant)) &&
    (roles === undefined || isNames(roles)) &&
    (permissions === undefined || isNames(permissions))
  );
}
