/** What Jest and Vitest both give a matcher as `this`. */
export interface MatcherContext {
  readonly isNot?: boolean;
  equals(a: unknown, b: unknown): boolean;
}

/** What a matcher returns. */
export interface Verdict {
  pass: boolean;
  message(): string;
}
