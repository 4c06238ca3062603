import { loadModule, type Node, parsePlPgSQLSync, type ParseResult, parseSync } from 'libpg-query';

let loading: Promise<void> | undefined;
let hasTried = false;

/**
 * The parser is WebAssembly, which compiles in the background. This gives a promise until that has ended. If it fails,
 * every parse throws, and so every statement is in doubt.
 */
export function loadParser(onFailure: (error: unknown) => void): Promise<void> | undefined {
  if (hasTried) return undefined;
  return (loading ??= loadModule()
    .catch(onFailure)
    .then(() => void (hasTried = true)));
}

/** The syntax trees of the statements in a text. It throws if PostgreSQL's grammar refuses the text. */
export function parse(text: string): Node[] {
  if (text === '') return [];
  const { stmts = [] } = parseSync(text) as ParseResult;
  return stmts.map(({ stmt }) => stmt!);
}

/** The syntax tree of a `CREATE FUNCTION` or a `DO` in PL/pgSQL. The SQL inside it is still text. */
export function parsePlPgSql(text: string): unknown {
  return parsePlPgSQLSync(text);
}

/** The parts of a dotted name, such as `public.tasks.id`. A `*` is given as empty text. */
export function namesOf(parts: readonly Node[] = []): string[] {
  return parts.map((part) => ('String' in part ? (part.String.sval ?? '') : ''));
}

/** A name without its schema. */
export function lastName(parts: readonly Node[] | undefined): string {
  return namesOf(parts).at(-1) ?? '';
}
