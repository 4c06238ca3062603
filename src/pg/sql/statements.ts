import type { Node } from 'libpg-query';
import { anythingMayHappen, Effects } from './effects';
import { parse } from './parser';
import { readBody } from './routines';
import { Walker } from './walker';

/** Parsing blocks the event loop for about a millisecond for each 5,000 characters. */
const LONGEST_STATEMENT = 200_000;
// Some ORMs write their values into the text, so there is no end to the texts.
const MOST_REMEMBERED = 2000;
const MOST_REMEMBERED_CHARACTERS = 2_000_000;

/** The text of one query, which may hold several SQL statements. */
export interface Statement {
  effects: Effects;
  /** Names it in the history, with none of its values, as in "UPDATE on tasks". */
  label: string;
  /** True if it is a `ROLLBACK` and nothing else. */
  isRollback: boolean;
  /** True if it may begin a transaction. */
  mayBegin: boolean;
  /** True if it may hold a `COMMIT` of its own, and not only in a procedure. */
  mayHaveCommit: boolean;
}

const remembered = new Map<string, Statement>();
let rememberedCharacters = 0;

const COMMAND =
  /^[\s(]*(select|insert|update|delete|merge|with|copy|truncate|refresh|call|do|execute|create|alter|drop|grant|revoke|begin|commit|explain|declare)\b/i;

function labelOf(text: string, { writes, reads }: Effects): string {
  const command = COMMAND.exec(text)?.[1]!.toUpperCase() ?? 'A statement';
  const tables = [...new Set((writes.length > 0 ? writes : reads).map(({ name }) => name))];
  return tables.length === 0 ? command : `${command} on ${tables.slice(0, 3).join(', ')}`;
}

function unreadable(text: string, cause: string): Statement {
  const effects = new Effects();
  Object.assign(effects.traits, anythingMayHappen(cause));
  return { effects, label: labelOf(text, effects), isRollback: false, mayBegin: true, mayHaveCommit: true };
}

/** The effects of a `DO` that stands alone. With other statements, or with dynamic SQL, it counts as a migration. */
function effectsOfBlock(text: string, [first, ...others]: Node[]): Effects | undefined {
  if (first === undefined || !('DoStmt' in first) || others.length > 0 || first.DoStmt.args?.length !== 1)
    return undefined;
  const { effects, gap } = readBody(text, 'plpgsql');
  // A name in a condition may be one of the block's variables.
  for (const read of effects.reads) read.conditions = [];
  return gap === undefined ? effects : undefined;
}

function analyse(text: string): Statement {
  try {
    const trees = parse(text);
    let effects = effectsOfBlock(text, trees);
    if (effects === undefined) new Walker((effects = new Effects())).visit(trees);
    const kinds = trees.map((tree) => ('TransactionStmt' in tree ? tree.TransactionStmt.kind : undefined));
    return {
      effects,
      label: labelOf(text, effects),
      isRollback: kinds.length === 1 && kinds[0] === 'TRANS_STMT_ROLLBACK',
      mayBegin: kinds.includes('TRANS_STMT_BEGIN') || kinds.includes('TRANS_STMT_START'),
      mayHaveCommit: kinds.includes('TRANS_STMT_COMMIT'),
    };
  } catch {
    // The parser's message may quote a value.
    return unreadable(text, "it couldn't be parsed");
  }
}

function remember(text: string, statement: Statement): Statement {
  if (remembered.size >= MOST_REMEMBERED || rememberedCharacters + text.length > MOST_REMEMBERED_CHARACTERS) {
    remembered.clear();
    rememberedCharacters = 0;
  }
  remembered.set(text, statement);
  rememberedCharacters += text.length;
  return statement;
}

/**
 * The same statement with `''` for each text and 1 for each whole number, so that statements which differ only in those
 * are parsed once. A text with anything that could hide a quote, or with a value that matters, is left as it is.
 */
function withoutValues(text: string): string {
  if (!/^(select|insert|update|delete)\s/i.test(text) || /[\\$]|--|\/\*|;\s*\S|set_config|uescape/i.test(text))
    return text;
  return text.replace(/"[^"]*"|'[^']*'|(?<=[\s(,=])\d+\b/g, (part) =>
    part[0] === '"' ? part : part[0] === "'" ? "''" : '1',
  );
}

/** Tells what a text names. Only a load needs its values, to follow single rows. */
export function statementOf(text: string | undefined, needsValues: boolean): Statement {
  if (text === undefined) return unreadable('', 'its text is unknown');
  if (text.length > LONGEST_STATEMENT) return unreadable(text, 'it is over 200,000 characters long');
  const known = remembered.get(text);
  if (known !== undefined) return known;
  const key = needsValues ? text : withoutValues(text);
  return remembered.get(key) ?? remember(key, analyse(key));
}
