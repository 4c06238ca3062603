// Names are compared in lower case and without separators, so that `x-api-key`, `API_KEY` and `apiKey` are alike.
const SECRET_WORD =
  /pass(?:word|wd|phrase|code)|pwd|token|secret|authori[sz]ation|cookie|jwt|bearer|credential|(?:api|priv(?:ate)?|access|account|signing|encryption|master|subscription)key/;
/** Too short to look for just anywhere in a name: `passenger` and `author` hold them too. */
const SHORT_WORD = /(?:pass|pw|auth|creds)(?:header|key|code|\d+)?$/;
const ORDINARY_WORD = /^(?:(?:en)?com|by|sur|tres|over|under|low|high|band)pass$/;
/** What parts the steps of a path such as `user[pin]`, which a URL may have escaped. */
const BETWEEN_STEPS = /%[\da-f]{2}|[.[\]]/i;
const BETWEEN_WORDS = /[^a-zA-Z\d]+|(?<=[a-z])(?=[A-Z])/;
const LONGEST_LABEL = 64;

/** A name as it is compared. */
export function plainName(name: string): string {
  return name.toLowerCase().replace(/[\s_.-]+/g, '');
}

/**
 * The one rule on whether a name's value is masked, in a field and in text. A short word such as `pass` counts only
 * if the value `isText`. `extraNames` have been through `plainName`.
 */
export function isSecretName(name: string, isText: boolean, extraNames: readonly string[]): boolean {
  const steps = name.split(BETWEEN_STEPS);
  const plain = plainName(steps.join(''));
  if (SECRET_WORD.test(plain)) return true;
  if (extraNames.length > 0 && [name, ...steps].some((step) => extraNames.includes(plainName(step)))) return true;
  if (!isText || !/pass|pw|auth|creds/.test(plain)) return false;
  const words = steps.flatMap((step) => step.split(BETWEEN_WORDS).map(plainName));
  if (words.some((word) => /^(?:pass|pw|creds)$/.test(word))) return true;
  return SHORT_WORD.test(words.filter((word) => !ORDINARY_WORD.test(word)).join(''));
}

/** True for a value that is itself a secret's name, as in a pair. It may be any data, so it must look like a name. */
export function isSecretLabel(label: unknown, extraNames: readonly string[]): boolean {
  if (typeof label !== 'string' || label.length > LONGEST_LABEL || /[\s=]|^secretar(?:y|ies|iat)$/i.test(label)) {
    return false;
  }
  // Of a path or an address, such as `/prod/db/password`, only the end is a name.
  return isSecretName(label.slice(Math.max(label.lastIndexOf('/'), label.lastIndexOf('@')) + 1), true, extraNames);
}
