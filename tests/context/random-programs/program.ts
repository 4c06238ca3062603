// A program is plain data, so that it can be printed and shrunk. A step that names a missing member does nothing.

/** The setting that is on, if any. */
export type Mode = 'neither' | 'follow' | 'strict';

/** The two of each pair differ in one thing only: `ann` from `annDemoted` by a role, and from `annAbroad` by a field. */
export const USERS = {
  ann: { id: 'ann', tenant: 'north', roles: ['admin'], office: 1 },
  bob: { id: 'bob', tenant: 'north', roles: ['admin'] },
  cy: { id: 'cy', tenant: 'south', roles: [] },
  dee: { id: 'dee', roles: ['admin'] },
  annDemoted: { id: 'ann', tenant: 'north', roles: [], office: 1 },
  annAbroad: { id: 'ann', tenant: 'north', roles: ['admin'], office: 2 },
  anonymous: undefined,
};

export type User = keyof typeof USERS;
export type Policy = 'allow' | 'result';

/** The tag of every member that reads the bank's balance. */
export const MONEY = 'money';

/** Left out, `key` and `object` are those of the body that takes the step, or 0. */
export interface Place {
  member: string;
  key?: number;
  object?: number;
}

export type Step =
  | ({ do: 'call'; as?: User; catches?: true; awaitsLate?: true } & Place)
  | ({ do: 'has' | 'refresh' | 'write' | 'unload' } & Place)
  | ({ do: 'evict'; by: 'key' | 'member' | 'class' } & Place)
  | { do: 'evictTag' | 'addTag'; tag: string }
  /** Waits until the schedule resumes it. */
  | { do: 'pause' }
  /** Calls `currentPrincipal()`. */
  | { do: 'look' }
  | { do: 'readBalance' }
  /** Throws while the member is broken. */
  | { do: 'mayFail' }
  | { do: 'together'; steps: Step[] }
  /** Takes the steps in a promise inside the result. */
  | { do: 'late'; steps: Step[] }
  | { do: 'transaction'; steps: Step[]; rollsBack?: true }
  /** Under the lock, reads the balance through a member, and writes it back with one more. */
  | { do: 'deposit'; member: string; evicts: 'by decorator' | 'by hand' | 'in a transaction' };

export interface Cache {
  max?: number;
  /** A value's size is `sizeOf` its run. */
  maxSize?: number;
  copy?: true;
  store?: 'main';
  ttl?: number | 'inherit';
  scope?: 'class';
  per?: 'principal' | 'tenant' | 'everyone';
  follow?: false;
  /** A tag that ends with `:` gets the key added. */
  tags?: string[];
  staleWhileRevalidate?: number;
  staleIfError?: number;
  staleIfSlow?: number;
  refreshPause?: number;
  onRemove?: { throws?: true; steps: Step[] };
}

export interface Guard {
  admins?: true;
  allow?: 'sync' | 'async';
  result?: 'sync' | 'async';
}

/** A member that gives a value. It calls only those before it, so that no program waits for itself. */
export interface Reader {
  name: string;
  async?: true;
  cache?: Cache;
  lazy?: true;
  batched?: 'values' | 'promises';
  guard?: Guard;
  steps: Step[];
}

export interface Writer {
  name: string;
  async?: true;
  evicts: { member?: string; byKey?: true; refresh?: true; tag?: string };
  locked?: true;
  timeout?: number;
  steps: Step[];
}

/** With `turns`, the next action comes after that many promise jobs, and not when all have run. */
export type Action =
  | { do: 'start'; user: User; steps: Step[]; turns?: number }
  | { do: 'resume'; which: number; turns?: number }
  | { do: 'resumeAll' }
  | { do: 'wait'; ms: number }
  /** Reverses a policy's verdict. */
  | { do: 'flip'; member: string; policy: Policy; user: User; key?: number }
  /** Breaks a member, or mends it. */
  | { do: 'break'; member: string; status?: number };

export interface Program {
  mode: Mode;
  verify?: true;
  /** Whether it needs the store `main`, and so runs in real time. */
  hasStore?: true;
  /** Whether users arrive by `configure({ principal })`, in place of `runAs`. */
  configuredPrincipal?: true;
  readers: Reader[];
  writers: Writer[];
  schedule: Action[];
}

/** The tags that a member's options give to the entry for a key. */
export function tagsOf({ cache, steps }: Reader, key: number): string[] {
  const tags = (cache?.tags ?? []).map((tag) => withKey(tag, key));
  return steps.some((step) => step.do === 'readBalance') ? [...tags, MONEY] : tags;
}

/** The size of a run's value, from 1 to 3. */
export const sizeOf = ({ id }: { id: number }): number => 1 + (id % 3);

export const withKey = (tag: string, key: number): string => (tag.endsWith(':') ? `${tag}${key}` : tag);
