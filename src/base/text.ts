// Control characters, the Unicode line breaks, and the marks that reorder text on screen.
const UNSAFE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;

/** Escapes whatever could end a log line or steer a terminal. */
export function oneLine(text: string): string {
  return text.replace(UNSAFE, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** Cuts text to `limit` characters, and marks the cut. */
export function clip(text: string, limit: number): string {
  return text.length > limit ? `${text.slice(0, limit)}…` : text;
}

/** A short description of a value for an error message. It runs none of the value's code. */
export function show(value: unknown): string {
  if (typeof value === 'string') return `'${oneLine(clip(value, 60))}'`;
  if (typeof value === 'function') return 'a function';
  if (Array.isArray(value)) return value.length === 0 ? 'an empty list' : 'a list';
  return typeof value === 'object' && value !== null ? 'an object' : String(value);
}

/** The name and message of anything thrown. */
export function describeError(error: unknown): string {
  const { name, message } = Object(error) as Partial<Error>;
  return typeof message === 'string' ? `${String(name ?? 'Error')}: ${message}` : show(error);
}
