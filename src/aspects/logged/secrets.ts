import { clip } from '../../base/text';
import { isSecretName } from './secret-names';

/** What a log shows in place of a secret. */
export const MASK = '[REDACTED]';

// Each matches what introduces a secret, as the first group, and then the secret.
const SHAPES: readonly RegExp[] = [
  // A token in the place of a URL's user: it has no password or a dummy, or is longer than a name.
  /(:\/\/)(?!git@)(?:[^\s"/:?#@]+(?=(?::|:x-oauth-basic)?@(?![^\s"/@]*@))|[\w-]{32,}(?=:[^\s"/@]*@))/g,
  // The password in a URL. People leave an `@`, a `#` or a `/` in it unescaped, so digits are a port only before the
  // path of a web address, or before a query.
  /(:\/\/(?:\[REDACTED\]|[^\s/:?#[]*):)(?!\/\/|\d{1,5}\/(?<=(?:http|ws)s?:\/\/[^/]*\/)|\d{1,5}(?:\/[^\s"@?:]*)?\?[^\s"@=:]*=)(?:[^\s"/]+|(?:(?!:\/\/)[^\s"])+?)(?=@)/gi,
  /(\bBearer )(?=[\w.~+/-]*[\d._-]|[\w.~+/-]{16})[\w.~+/=-]{4,}/gi,
  // A JWT: its first part is JSON in base64.
  /((?<![\w-]))eyJ[\w-]+\.[\w.-]+/g,
  /(-----BEGIN [A-Z ]{0,40}PRIVATE KEY[A-Z ]{0,40}-----)[^]*?(?=-----END|$)/g,
];

/** Where a value lies in a text. */
type Span = readonly [start: number, end: number];

/** A name in a text, and the way in which it introduces its value. */
interface Label {
  readonly name: string;
  /** `a=1` or `--a 1`; `"a": 1`; `a: 1` at the start of a line; `a: 1` further on. */
  readonly form: 'assignment' | 'json' | 'header' | 'inline';
  /** The quote that opens just before the name, with its backslashes, as in `-H "a: 1"`. */
  readonly quote?: string | undefined;
}

// The search goes from separator to separator, looks back a bounded way, and reads a value once: so it is linear.
const SEPARATOR = /(?::|=>?|%3D| (?<=(?:^|\s)--[\w-]{1,64} )(?!-))[ \t]*/gi;
const QUOTED_NAME = /(?<=([^"'\\\n]{1,200})\\{0,15}["']\]?\s{0,40})/y;
const BARE_NAME = /(?<=(\\{0,15}["'])?(?:\\[nrt])?((?:(?<!\\(?=[nrt]))[^\s"'\\/&?;,:=(){}<>|]){1,200})[ \t]{0,40})/y;
const LINE_START = /(?<=(?:^|[\r\n])[ \t<>*-]{0,80})/y;
const QUOTE = /\\*["']/y;
const NOT_TEXT = /[[{]|(?:true|false|null|undefined|-?[\d.]+)(?![^\s,}\]\\])/y;
/** As in `invalid token: it has expired`. */
const SENTENCE = /(?<=[a-z] [a-z]{1,20}: )[a-z]+ [a-z]+(?![^\s,.])/y;
const BARE_VALUE = { assignment: /[^\s&;"']*/y, json: /[^\s,}\]]*/y, header: /.*/y, inline: /.*/y };

function matchAt(pattern: RegExp, text: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(text);
}

/** The name before the separator that lies from `at` to `end`, if there is one. */
function labelAt(text: string, at: number, end: number): Label | undefined {
  const isColon = text[at] === ':';
  const quoted = matchAt(QUOTED_NAME, text, at);
  if (quoted !== null) return { name: quoted[1]!, form: isColon ? 'json' : 'assignment' };
  const [, quote, name] = matchAt(BARE_NAME, text, at) ?? [];
  if (name === undefined) return undefined;
  if (!isColon) return { name, form: 'assignment' };
  const start = text.lastIndexOf(name, at - name.length);
  // A colon also follows a path, a host, and the class of an error.
  if (text[start - 1] === '/' || /(?:Error|Exception)$/.test(name)) return undefined;
  if (matchAt(LINE_START, text, start)) return { name, form: 'header' };
  const isSetOff = end > at + 1 || quote !== undefined || /[{,]/.test(text[start - 1]!) || /["']/.test(text[end] ?? '');
  return isSetOff && !matchAt(SENTENCE, text, end) ? { name, form: 'inline', quote } : undefined;
}

/** Where a string that `quote` opened is closed. Each JSON string around it doubles its backslashes. */
function endOfString(text: string, from: number, quote: string): number {
  let backslashes = 0;
  for (let at = from; at < text.length; at++) {
    const isClosing = text[at] === quote.at(-1) && backslashes % (2 * quote.length) === quote.length - 1;
    if (isClosing) return at + 1 - quote.length;
    backslashes = text[at] === '\\' ? backslashes + 1 : 0;
  }
  return text.length;
}

/** The end of the list or object that opens at `from`. */
function endOfBrackets(text: string, from: number): number {
  const marks = /[[\]{}]|(?<!\\)\\*["']/g;
  let depth = 0;
  for (let mark = matchAt(marks, text, from); mark !== null; mark = marks.exec(text)) {
    if ('[{'.includes(mark[0])) depth++;
    else if (!']}'.includes(mark[0])) marks.lastIndex = endOfString(text, marks.lastIndex, mark[0]) + mark[0].length;
    else if (--depth === 0) return marks.lastIndex;
  }
  return text.length;
}

/** The value that starts at `start`. One that is never closed runs to the end of the text. */
function valueAt(text: string, start: number, { form, quote }: Label): Span {
  const opening = matchAt(QUOTE, text, start)?.[0];
  let end = start;
  if (opening !== undefined) {
    // In `-H "a:"` the quote closes the label.
    if (opening === quote) return [start, start];
    end = endOfString(text, start + opening.length, opening);
    if (form !== 'header') return [start + opening.length, end];
  } else if (quote !== undefined) {
    return [start, endOfString(text, start, quote)];
  } else if (text[start] === '[' || text[start] === '{') {
    end = endOfBrackets(text, start);
    if (form === 'json') return [start, end];
  }
  return [start, end + matchAt(BARE_VALUE[form], text, end)![0].length];
}

/** Masks the values of secret names in a query, a header, a command line or JSON, also inside a JSON string. */
function maskNamed(text: string, extraNames: readonly string[]): string {
  let masked = '';
  let copied = 0;
  let from = 0;
  for (let separator; (separator = matchAt(SEPARATOR, text, from)) !== null;) {
    from = separator.index + separator[0].length;
    const label = labelAt(text, separator.index, from);
    if (label === undefined) continue;
    // JSON may have its value on the next line.
    if (label.form === 'json') from += matchAt(/\s*/y, text, from)![0].length;
    const isText = label.form === 'assignment' || label.form === 'header' || !matchAt(NOT_TEXT, text, from);
    if (!isSecretName(label.name, isText, extraNames)) continue;
    const [start, end] = valueAt(text, from, label);
    from = end;
    if (end <= start) continue;
    masked += text.slice(copied, start) + MASK;
    copied = end;
  }
  return masked + text.slice(copied);
}

/** Masks the secrets that can be told inside text, and cuts it to `limit` characters. */
export function maskText(text: string, limit: number, extraNames: readonly string[]): string {
  // More is read than kept, since it takes the `@` after a password to tell that it is one.
  let masked = clip(text, limit + 1024);
  for (const shape of SHAPES) masked = masked.replace(shape, `$1${MASK}`);
  return clip(maskNamed(masked, extraNames), limit);
}
