import type { Traits } from '../sql/effects';

/** The functions of PostgreSQL that do more than compute from their arguments. The first pattern that fits counts. */
const KINDS: readonly (readonly [RegExp, keyof Traits | undefined])[] = [
  [/^pg_(sleep.*|typeof|column_size|size_pretty|size_bytes|collation_for|input_is_valid)$/, undefined],
  [/^(nextval|setval|currval|lastval|pg_notify|pg_(try_)?advisory_.*|lo_.*|loread|lowrite)$/, 'unrepeatable'],
  [/^(current_(setting|user|schemas?|database)|(session|system)_user|getpgusername|inet_client_.*)$/, 'session'],
  [/^(has_.*_privilege|pg_has_role|row_security_active|pg_backend_pid|set_config)$/, 'session'],
  [/^(now|(clock|statement|transaction)_timestamp|timeofday)$/, 'clock'],
  // The state of the server changes with no write, as the clock does.
  [/^(pg|txid)_/, 'clock'],
  // These take the text of a query, or the name of a table.
  [/_to_xml|^ts_(stat|rewrite)$/, 'readDoubt'],
];

/** What a call of a built-in function means for a cache. */
export function traitsOfBuiltIn(name: string): Traits {
  const trait = KINDS.find(([pattern]) => pattern.test(name))?.[1];
  if (trait === undefined) return {};
  return { [trait]: trait === 'readDoubt' ? `${name}() runs dynamic SQL` : `${name}()` };
}

/** Common extensions whose compiled functions use none of the application's tables, whatever they are declared as. */
export const SELF_CONTAINED_EXTENSIONS: ReadonlySet<string> = new Set(
  `btree_gin btree_gist citext cube earthdistance fuzzystrmatch hstore intarray isn ltree moddatetime pg_trgm pg_uuidv7
   pgcrypto postgis unaccent uuid-ossp vector`.split(/\s+/),
);
