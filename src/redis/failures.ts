import { ProxyweaveError } from '../base/errors';
import { describeError } from '../base/text';
import { now } from './clock';

/** Failures of one kind that are no further apart than this are one outage. */
const OUTAGE_GAP = 5000;

const UNREACHABLE = "Check the server, or raise the store's `timeout`.";
const REFUSED = /NOPERM|ACL failure|user executing the script|no permissions/i;

/** What is wrong with a client that has lost its place among the replies. */
export const OUT_OF_STEP = "the client gave another command's reply";

/** What to do about each answer that a server gives when it is up, and can't do the work. */
const FIXES: readonly (readonly [answer: RegExp, fix: string])[] = [
  [/\bBUSY\b/, 'A script or a module is keeping the server busy. Wait for it, or end it with SCRIPT KILL.'],
  [/\bREADONLY\b/, 'The client is connected to a replica. Point it at the primary, and have it reconnect on READONLY.'],
  [/\bNOREPLICAS\b/, 'The primary takes no writes until it has as many replicas as `min-replicas-to-write` asks for.'],
  [/\bOOM\b/, 'The server is full. Raise `maxmemory`, or choose a `maxmemory-policy` that evicts.'],
  [
    /\bTRYAGAIN\b/,
    "The key's Cluster slot is being moved. If that has stalled, finish it with `redis-cli --cluster fix`.",
  ],
  [/\bMOVED\b/, 'The server is one node of a Cluster. Give the store a Cluster client.'],
  [/\bNOAUTH\b|\bWRONGPASS\b/, "Check the client's user name and password."],
  [
    /* @__PURE__ */ new RegExp(OUT_OF_STEP),
    'Reconnect the client. node-redis 5 can do this after a lost connection: use 6 or later.',
  ],
];

/** True if the server itself gave this error, so that it is up and nothing is gained by asking again at once. */
export function isAnswer(cause: unknown): boolean {
  const text = describeError(cause);
  return REFUSED.test(text) || FIXES.some(([answer]) => answer.test(text));
}

/** True for the refusal of a command whose keys are in several slots. None of it has run. */
export const isCrossSlot = (cause: unknown): boolean => /\bCROSSSLOT\b/.test(describeError(cause));

/** Makes `STORE_UNAVAILABLE` errors: one object for each outage, so that it is reported once. */
export class Failures {
  private readonly outages = new Map<string, { error: ProxyweaveError; last: number }>();

  /** `permissions` gives the ACL rules that the store needs. */
  constructor(private readonly permissions: () => string) {}

  /** The error for a command that failed. `what` is what is lost by it. */
  of(cause: unknown, what = "Redis can't be used"): ProxyweaveError {
    const why = describeError(cause);
    const fix = REFUSED.test(why)
      ? `Give the client's user these ACL rules: ${this.permissions()}`
      : (FIXES.find(([answer]) => answer.test(why))?.[1] ?? UNREACHABLE);
    return this.outage(`${what}: ${why}`, fix, { cause });
  }

  /** The error for a server that can't be reached. */
  unreachable(why: string, fix = UNREACHABLE): ProxyweaveError {
    return this.outage(`Redis can't be used: ${why}`, fix, {}, UNREACHABLE);
  }

  private outage(problem: string, fix: string, details: { cause?: unknown }, kind = fix): ProxyweaveError {
    const at = now();
    let outage = this.outages.get(kind);
    if (outage === undefined || at - outage.last > OUTAGE_GAP) {
      const message = `${problem.replace(/\.$/, '')}. ${fix}`;
      outage = { error: new ProxyweaveError('STORE_UNAVAILABLE', message, { ...details, statusCode: 503 }), last: at };
      this.outages.set(kind, outage);
    }
    outage.last = at;
    return outage.error;
  }
}
