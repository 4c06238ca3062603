import { clip } from '../../base/text';

/** What a log shows in place of a secret. */
export const MASK = '[REDACTED]';

// Names are compared in lower case and without separators, so that `x-api-key`, `API_KEY` and `apiKey` are alike.
const HOLDS_SECRET_WORD =
  /pass(?:word|wd|phrase|code)|pwd|token|secret|authori[sz]ation|cookie|jwt|bearer|credential|(?:api|priv(?:ate)?|access|account|signing|encryption|master|subscription)key/;
const ENDS_IN_SECRET_WORD = /* @__PURE__ */ (() => new RegExp(`(?:${HOLDS_SECRET_WORD.source})(?:s|key)?$`))();
/** Too short to look for inside a name, and a secret only if they hold text. */
const SHORT_NAMES: readonly string[] = ['pass', 'pw', 'auth', 'creds'];
const LONGEST_LABEL = 64;

/** A name as it is compared. */
export function plainName(name: string): string {
  return name.toLowerCase().replace(/[\s_.-]+/g, '');
}

/** True if a field must be masked. `extraNames` have been through `plainName`. */
export function isSecretField(name: string, value: unknown, extraNames: readonly string[]): boolean {
  const plain = plainName(name);
  if (HOLDS_SECRET_WORD.test(plain) || extraNames.includes(plain)) return true;
  return typeof value === 'string' && SHORT_NAMES.includes(plain);
}

/** True for text that announces a secret, as a header's name does. It may be any data, so `secretary` isn't enough. */
export function isSecretLabel(label: unknown, extraNames: readonly string[]): boolean {
  if (typeof label !== 'string' || label.length > LONGEST_LABEL || /\s/.test(label)) return false;
  const plain = plainName(label);
  return ENDS_IN_SECRET_WORD.test(plain) || extraNames.includes(plain) || SHORT_NAMES.includes(plain);
}

// Each matches what introduces a secret, as the first group, and then the secret.
const SHAPES: readonly RegExp[] = [
  // The password in a URL. People leave an `@` or a `/` in it unescaped.
  /(:\/\/[^\s/:?#[]*:)(?!\d+[/?#]|\/\/)(?:[^\s"/]+|(?:(?!:\/\/)[^\s"])+?)(?=@)/g,
  /(\bBearer )(?=[\w.~+/-]*[\d._-]|[\w.~+/-]{16})[\w.~+/=-]{4,}/gi,
  // A JWT: its first part is JSON in base64.
  /((?<![\w-]))eyJ[\w-]+\.[\w.-]+/g,
  /(-----BEGIN [A-Z ]*PRIVATE KEY[A-Z ]*-----)[^]*?(?=-----END|$)/g,
];

// Each matches a label, as the first group, and leaves off where its value starts.
const LABELLED: readonly (readonly [label: RegExp, value: RegExp])[] = [
  // A line of an HTTP message.
  [/^([\w-]+): */gm, /[^\r\n]+/y],
  // A query, a form or a connection string.
  [/(?<![\w.-])([\w.-]+)=/g, /"[^"]*"?|'[^']*'?|\{[^}]*\}?|[^\s&;"']+/y],
  // JSON.
  [/"([\w.-]+)"\s*:\s*"/g, /(?:[^"\\]|\\.)+/y],
];

function maskLabelled(text: string, labels: RegExp, value: RegExp, extraNames: readonly string[]): string {
  let masked = '';
  let from = 0;
  for (const { 0: opening, 1: label, index } of text.matchAll(labels)) {
    const start = (value.lastIndex = index + opening.length);
    if (index < from || !isSecretLabel(label, extraNames) || !value.test(text)) continue;
    masked += text.slice(from, start) + MASK;
    from = value.lastIndex;
  }
  return masked + text.slice(from);
}

/** Masks the secrets that can be told inside text, and cuts it to `limit` characters. */
export function maskText(text: string, limit: number, extraNames: readonly string[] = []): string {
  // More is read than kept, since it takes the `@` after a password to tell that it is one.
  let masked = clip(text, limit + 1024);
  for (const shape of SHAPES) masked = masked.replace(shape, `$1${MASK}`);
  for (const [labels, value] of LABELLED) masked = maskLabelled(masked, labels, value, extraNames);
  return clip(masked, limit);
}
