import { clip } from '../../base/text';
import { findNamedSecrets } from './named-values';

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

function maskNamed(text: string, extraNames: readonly string[]): string {
  let masked = '';
  let from = 0;
  for (const [start, end] of findNamedSecrets(text, extraNames)) {
    masked += text.slice(from, start) + MASK;
    from = end;
  }
  return masked + text.slice(from);
}

/** Masks the secrets that can be told inside text, and cuts it to `limit` characters. */
export function maskText(text: string, limit: number, extraNames: readonly string[]): string {
  // More is read than kept, since it takes the `@` after a password to tell that it is one.
  let masked = clip(text, limit + 1024);
  for (const shape of SHAPES) masked = masked.replace(shape, `$1${MASK}`);
  return clip(maskNamed(masked, extraNames), limit);
}
