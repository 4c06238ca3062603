import { ignore } from '../base/promises';
import { after, waited } from './clock';
import type { Script, Step } from './scripts';

/** The most steps, and about the most characters, in one command. Redis does nothing else while it runs one. */
const MOST_STEPS = 100;
const MOST_TEXT = 1_000_000;
/** In a Cluster, requests that have their answers wait about this long for one that a moving slot holds up. */
const STRAGGLER_WAIT = 25;

/** What is left of one call's timeout, in milliseconds. */
export interface Budget {
  left: number;
}

/** Hears that Redis is done with a request's steps, with the replies of those that it ran. */
export type OnEnd = (replies?: unknown[]) => void;

/** The server, as a batch needs it. */
export interface Transport {
  readonly isCluster: boolean;
  readonly timeout: number;
  run(script: Script, keys: readonly string[], args: readonly string[]): Promise<unknown>;
  /** Half the timeout has passed in silence. */
  onSilence(): void;
  /** The error for a request whose time is up. */
  lateness(): unknown;
  failure(cause: unknown): unknown;
}

/** Steps whose replies one caller waits for. */
class Request {
  readonly replies: unknown[] = [];
  missing: number;
  failure: { cause: unknown } | undefined = undefined;
  isSettled = false;
  resolve: (replies: unknown[]) => void = ignore;
  reject: (error: unknown) => void = ignore;

  constructor(
    steps: number,
    readonly budget: Budget | undefined,
    readonly onEnd: OnEnd | undefined,
  ) {
    this.missing = steps;
  }
}

/** Steps of one script, and in a Cluster of one slot. */
class Command {
  private readonly keys: string[] = [];
  private readonly args: string[] = [];
  /** For each step, its request and its place among that one's replies. */
  readonly requests: Request[] = [];
  readonly places: number[] = [];
  private text = 0;
  /** The last steps that have the same counts, and where their heading is among the arguments. */
  private run = { at: 0, steps: 0, keys: -1, args: -1 };

  constructor(readonly script: Script) {}

  get isFull(): boolean {
    return this.requests.length >= MOST_STEPS || this.text >= MOST_TEXT;
  }

  add({ keys, args }: Step, request: Request, place: number): void {
    if (keys.length !== this.run.keys || args.length !== this.run.args) {
      this.run = { at: this.args.length, steps: 0, keys: keys.length, args: args.length };
      this.args.push('', String(keys.length), String(args.length));
    }
    this.args[this.run.at] = String(++this.run.steps);
    for (const key of keys) this.keys.push(key);
    for (const arg of args) {
      this.args.push(arg);
      this.text += arg.length;
    }
    this.requests.push(request);
    this.places.push(place);
  }

  send(transport: Transport): Promise<unknown> {
    return transport.run(this.script, this.keys, this.args);
  }
}

/**
 * The requests of one tick. They go to Redis as a few commands, and are settled together, so that their callers' next
 * requests share a tick too, as do the bodies that they run.
 */
export class Batch {
  private requests: Request[] = [];
  private readonly commands: Command[] = [];
  /** The last command of each script, by slot. */
  private readonly open = new Map<string, Command[]>();
  private unanswered = 0;
  private waitedBefore = 0;
  /** How long the first reply took. The time for the rest of a burst isn't charged to its callers. */
  private latency: number | undefined = undefined;
  private silence = 0;
  private hasHeard = false;
  private cancelTimer: () => void = ignore;

  constructor(private readonly transport: Transport) {}

  /** Gives the steps' replies. `onEnd` is called when Redis is done with them, even if that is after the deadline. */
  add(steps: readonly Step[], budget: Budget | undefined, onEnd?: OnEnd): Promise<unknown[]> {
    const request = new Request(steps.length, budget, onEnd);
    this.requests.push(request);
    for (let place = 0; place < steps.length; place++) {
      this.commandFor(steps[place]!).add(steps[place]!, request, place);
    }
    return new Promise((resolve, reject) => {
      request.resolve = resolve;
      request.reject = reject;
    });
  }

  send(): void {
    this.unanswered = this.commands.length;
    for (const command of this.commands) {
      command.send(this.transport).then(
        (replies) => this.hear(command, replies as unknown[], undefined),
        (cause: unknown) => this.hear(command, [], { cause }),
      );
    }
    this.waitedBefore = waited();
    if (this.unanswered === 0) this.settleAnswered();
    else this.setTimer();
  }

  private commandFor({ script, keys }: Step): Command {
    const slot = this.transport.isCluster ? keys[0]!.slice(0, keys[0]!.indexOf('}')) : '';
    let open = this.open.get(slot);
    if (open === undefined) this.open.set(slot, (open = []));
    let at = 0;
    while (at < open.length && open[at]!.script !== script) at++;
    if (open[at]?.isFull === false) return open[at]!;
    const command = (open[at] = new Command(script));
    this.commands.push(command);
    return command;
  }

  private hear({ requests, places }: Command, replies: unknown[], failure: Request['failure']): void {
    this.hasHeard = true;
    this.latency ??= waited() - this.waitedBefore;
    for (let at = 0; at < requests.length; at++) {
      const request = requests[at]!;
      request.replies[places[at]!] = replies[at];
      request.failure ??= failure;
      if (--request.missing === 0) request.onEnd?.(request.replies);
    }
    if (--this.unanswered > 0) return;
    this.cancelTimer();
    this.settleAnswered();
  }

  private settleAnswered(): void {
    for (const request of this.requests) {
      if (request.isSettled || request.missing > 0) continue;
      request.isSettled = true;
      if (request.budget !== undefined) request.budget.left -= this.latency ?? 0;
      if (request.failure === undefined) request.resolve(request.replies);
      else request.reject(this.transport.failure(request.failure.cause));
    }
  }

  /** Silence is counted in several short timers, so that a stall of this process uses up only one of them. */
  private setTimer(): void {
    const { timeout, isCluster } = this.transport;
    let left = Infinity;
    for (const { budget } of this.requests) left = Math.min(left, (budget?.left ?? Infinity) - this.silence);
    if (left === Infinity && !isCluster) return;
    const ms = Math.max(Math.min(left, timeout / 4, isCluster ? STRAGGLER_WAIT : Infinity), 1);
    this.cancelTimer = after(ms, () => this.check(ms), left === Infinity);
  }

  private check(ms: number): void {
    const { transport } = this;
    this.silence = this.hasHeard ? 0 : this.silence + ms;
    this.hasHeard = false;
    const isLate = ({ budget }: Request): boolean => this.silence > 0 && this.silence >= (budget?.left ?? Infinity);
    if (this.silence > 0 && (transport.isCluster || this.requests.some(isLate))) this.settleAnswered();
    for (const request of this.requests) {
      if (request.isSettled || !isLate(request)) continue;
      request.isSettled = true;
      request.reject(transport.lateness());
    }
    this.requests = this.requests.filter(({ isSettled }) => !isSettled);
    const isAwaited = this.requests.some(({ budget }) => budget !== undefined);
    if (isAwaited && this.silence >= transport.timeout / 2) transport.onSilence();
    if (this.requests.length > 0) this.setTimer();
  }
}
