import type { AccessRule } from '../../base/principal';
import { ensure, isStringList } from '../../base/values';
import { type Check, checkOfRule, fixedCheck } from '../../tracking/checks';

// The text is JSON: a list of [admitted, roles or null, permissions or null, anonymous]. It is part of the stored format.

/** Values with the same guards share their checks, since a record has room for only so many. */
const known = /* @__PURE__ */ new Map<string, readonly Check[]>();
const MOST_KNOWN = 1000;

/** Stands for guards that can't be read, which nobody is known to pass. */
const UNREADABLE: Check = /* @__PURE__ */ fixedCheck(() => false);

/** The text of checks; `undefined` unless each goes by roles and permissions alone. */
export function guardsText(checks: readonly Check[]): string | undefined {
  const texts = new Set<string>();
  for (const { rule, admitted } of checks) {
    if (rule === undefined) return undefined;
    texts.add(JSON.stringify([admitted, rule.roles, rule.permissions, !!rule.anonymous]));
  }
  return `[${[...texts].join()}]`;
}

function checkIn([admitted, roles, permissions, anonymous, ...rest]: unknown[]): Check {
  const isRule = [roles, permissions].every((names) => names === null || isStringList(names));
  if (!isRule || typeof admitted !== 'boolean' || typeof anonymous !== 'boolean' || rest.length > 0) return UNREADABLE;
  return checkOfRule(
    { roles: roles ?? undefined, permissions: permissions ?? undefined, anonymous } as AccessRule,
    admitted,
  );
}

/** The checks that a text stands for. */
export function guardsIn(text: string): readonly Check[] {
  if (known.size > MOST_KNOWN) known.clear();
  return ensure(known, text, () => {
    try {
      return (JSON.parse(text) as unknown[][]).map(checkIn);
    } catch {
      return [UNREADABLE];
    }
  });
}
