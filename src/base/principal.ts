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

/** What a guard asks of a principal, apart from its policies. */
export interface AccessRule {
  /** The principal needs one of these. */
  readonly roles?: readonly string[] | undefined;
  /** The principal needs all of these. */
  readonly permissions?: readonly string[] | undefined;
  readonly anonymous?: boolean | undefined;
}

function holdsAny(held: readonly string[] | undefined, wanted: readonly string[]): boolean {
  if (!held) return false;
  for (let i = 0; i < held.length; i++) for (let j = 0; j < wanted.length; j++) if (held[i] === wanted[j]) return true;
  return false;
}

/** Why the principal fails the rule, if it does. */
export function objectionTo(principal: Principal | undefined, rule: AccessRule): string | undefined {
  const { roles, permissions } = rule;
  if (principal === undefined) {
    const mayBeJudged = rule.anonymous && roles === undefined && permissions === undefined;
    return mayBeJudged ? undefined : 'there is no principal. Call it inside runAs(), or set configure({ principal })';
  }
  if (!isWellFormed(principal)) {
    return 'the principal is malformed. It needs an `id`, and `roles` and `permissions` must be lists of strings';
  }
  if (roles !== undefined && !holdsAny(principal.roles, roles)) return `it needs one of the roles ${roles.join(', ')}`;
  const missing = permissions?.find((permission) => !principal.permissions?.includes(permission));
  return missing === undefined ? undefined : `it needs the permission ${missing}`;
}
