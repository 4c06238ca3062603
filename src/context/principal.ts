/** Who is calling. Add fields of your own by augmenting this interface; caches tell principals apart by these four. */
export interface Principal {
  readonly id: string | number;
  readonly tenant?: string | number | undefined;
  readonly roles?: readonly string[] | undefined;
  readonly permissions?: readonly string[] | undefined;
}

/** Hears that the work it stands for has looked at the principal. */
export interface Witness {
  saw(identity: string | undefined): void;
}

const NONE: readonly string[] = [];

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

function sameList(a: readonly string[], b: readonly string[]): boolean {
  if (a.length !== b.length) return false;
  for (let i = 0; i < a.length; i++) if (a[i] !== b[i]) return false;
  return true;
}

// Compared by value, since an application may change a principal in place.
let last = { id: undefined as unknown, tenant: undefined as unknown, roles: NONE, permissions: NONE, identity: '' };

/**
 * Text that is equal for two principals exactly when they are the same. A malformed principal has no identity, and so
 * shares nothing with anyone.
 */
export function identityOf(principal: Principal | undefined): string | undefined {
  if (principal === undefined) return 'anonymous';
  if (!isWellFormed(principal)) return undefined;
  const { id } = principal;
  const tenant = principal.tenant ?? null;
  const roles = principal.roles ?? NONE;
  const permissions = principal.permissions ?? NONE;
  if (
    id !== last.id ||
    tenant !== last.tenant ||
    !sameList(roles, last.roles) ||
    !sameList(permissions, last.permissions)
  ) {
    const identity = JSON.stringify([id, tenant, [...new Set(roles)].sort(), [...new Set(permissions)].sort()]);
    last = { id, tenant, roles: [...roles], permissions: [...permissions], identity };
  }
  return last.identity;
}
