import type { CreateFunctionStmt, DefElem } from 'libpg-query';
import { Effects, type Traits } from './effects';
import { lastName, parse, parsePlPgSql } from './parser';
import { Walker } from './walker';

/** What the body of a function, a procedure or a `DO` names. */
export interface Body {
  effects: Effects;
  /** Why some of it couldn't be read, as a phrase such as "runs dynamic SQL". */
  gap?: string;
  /** For a trigger: the columns of the new row that it sets, or `undefined` if it may set any. */
  assigned?: string[];
}

// How PL/pgSQL wants a piece of text parsed. The modes above these are assignments.
const STATEMENT = 0;
const EXPRESSION = 2;

/** Finds the SQL in a PL/pgSQL tree. */
function visitPlPgSql(part: unknown, body: Body, walker: Walker): void {
  if (typeof part !== 'object' || part === null) return;
  for (const [key, value] of Object.entries(part)) {
    if (/^(PLpgSQL_stmt_dyn|dynquery)/.test(key)) body.gap = 'runs dynamic SQL';
    if (key === 'PLpgSQL_stmt_commit') body.effects.traits.commits = true;
    if (key !== 'PLpgSQL_expr') {
      visitPlPgSql(value, body, walker);
      continue;
    }
    const { query, parseMode = STATEMENT } = value as { query: string; parseMode?: number };
    // `a[i] := b` names the same things as `SELECT a[i], b`.
    const list = parseMode > EXPRESSION ? query.replace(/:?=/, ',') : query;
    walker.visit(parse(parseMode === STATEMENT ? query : `SELECT ${list}`));
  }
}

/** The columns that a trigger sets by `NEW.column := ...`, provided that it has no other way to change the row. */
function assignedColumns(source: string): string[] | undefined {
  const hasOtherWays =
    /\b(into|alias|fetch|for|foreach|call|diagnostics)\b|\b(new|old)"?\s*:?=|\breturn\s+(?!(new|old|null)\s*;)/i;
  if (hasOtherWays.test(source)) return undefined;
  const mentions = source.matchAll(/\b(?:new|old)"?\s*\.\s*(?:"([^"]+)"|([^\s:=[.;,()]+))/gi);
  return Array.from(mentions, ([, quoted, bare]) => quoted ?? bare!.toLowerCase());
}

/** Reads a `CREATE FUNCTION`, a `CREATE PROCEDURE` or a `DO`. */
export function readBody(definition: string, language: string): Body {
  const body: Body = { effects: new Effects() };
  if (language !== 'sql' && language !== 'plpgsql') return { ...body, gap: `is written in ${language}` };
  const walker = new Walker(body.effects);
  try {
    const { CreateFunctionStmt: header = {} } = parse(definition)[0] as { CreateFunctionStmt?: CreateFunctionStmt };
    walker.visit([header.parameters, header.sql_body]);
    const options = (header.options ?? []).map((option) => (option as { DefElem: DefElem }).DefElem);
    const quoted = options.find(({ defname }) => defname === 'as')?.arg;
    const source = quoted && 'List' in quoted ? lastName(quoted.List.items) : '';
    if (language === 'sql') {
      walker.visit(parse(source));
    } else {
      visitPlPgSql(parsePlPgSql(definition), body, walker);
      body.assigned = assignedColumns(source);
    }
  } catch {
    body.gap = "couldn't be parsed";
  }
  return body;
}

/**
 * What to assume of a body that couldn't be read in full, beyond its tables. Assuming the worst of each would have every
 * call read the catalog again, and keep no result without a `ttl`, so this goes by the words in its text.
 */
export function traitsByWords(definition: string, cause: string): Traits {
  const text = definition.replace(/^CREATE OR REPLACE/, '');
  const traits: Traits = {};
  if (/\b(now|current_(date|time|timestamp)|localtime(stamp)?|\w+_timestamp)\b/i.test(text)) traits.clock = cause;
  if (/\b(current_(setting|user|role|schema)|session_user)\b/i.test(text)) traits.session = cause;
  if (/\b(set_config|(re)?set\s+((local|session)\s+)?(role|search_path|authorization))\b/i.test(text)) {
    traits.mayResetSession = true;
  }
  if (/\b(create|alter|drop)\s/i.test(text)) traits.changesSchema = traits.mayResetSession = true;
  if (/\bcommit\b/i.test(text)) traits.commits = true;
  return traits;
}
