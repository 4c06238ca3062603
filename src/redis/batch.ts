import { ignore } from '../base/promises';
import { ensure } from '../base/values';
import { after, type SharedTimer, waited } from './clock';
import { Command } from './command';
import { isCrossSlot } from './failures';
import { READ, type Script, type Step } from './scripts';
import { LARGE, type Transfers } from './transfers';

/** Reads leave as soon as there are this many, so that Redis works on them while the process makes the next. */
const EARLY_READS = 16;
/** In a Cluster, requests that have their answers wait about this long for one that a moving slot holds up. */
const STRAGGLER_WAIT = 25;

/** What is left of one call's timeout, in milliseconds. */
export interface Budget {
  left: number;
}

/** What a request may want besides its replies. */
export interface Hooks {
  /** Hears that Redis is done with the steps, even if that is after the deadline, with the replies of those that it ran. */
  onEnd?(replies?: unknown[]): void;
  /** Sees the replies before the caller does. If it gives true, the caller doesn't wait for the rest of the batch. */
  isFinal?(replies: unknown[]): boolean;
}

/** Hears how a command has ended. */
export type OnReplies = (replies: unknown[], failure?: { cause: unknown }) => void;

/** The server, as a batch needs it. */
export interface Transport {
  readonly isCluster: boolean;
  isSharded: boolean;
  readonly timeout: number;
  readonly transfers: Transfers;
  /** Most batches are answered before this rings, and so need no timer of their own. */
  readonly firstTimer: SharedTimer;
  run(script: Script, keys: readonly string[], args: string[], onReplies: OnReplies): Promise<unknown>;
  /** Half the timeout has passed in silence. */
  onSilence(): void;
  /** The error for a request whose time is up. */
  lateness(): unknown;
  failure(cause: unknown): unknown;
}

/** Steps whose replies one caller waits for. */
class Request {
  readonly replies: unknown[];
  missing: number;
  failure: { cause: unknown } | undefined = undefined;
  isSettled = false;
  resolve: (replies: unknown[]) => void = ignore;
  reject: (error: unknown) => void = ignore;

  constructor(
    steps: number,
    readonly budget: Budget | undefined,
    readonly hooks: Hooks | undefined,
  ) {
    this.missing = steps;
    this.replies = new Array<unknown>(steps);
  }
}

/**
 * The requests of one tick. They go to Redis as a few commands, and are settled together, so that their callers' next
 * requests share a tick too, as do the bodies that they run. Only one whose replies are final goes ahead.
 */
export class Batch {
  private requests: Request[] = [];
  /** Its commands, oldest first. Those that haven't been sent yet are among them. */
  private commands: Command<Request>[] = [];
  /** Where slots matter: the same, by slot. */
  private bySlot: Map<string, Command<Request>[]> | undefined = undefined;
  private isClosed = false;
  private unanswered = 0;
  private waitedBefore: number | undefined = undefined;
  /** How long the first reply took. The time for the rest of a burst isn't charged to its callers. */
  private latency: number | undefined = undefined;
  private silence = 0;
  private hasHeard = false;
  private cancelTimer: () => void = ignore;

  constructor(private readonly transport: Transport) {}

  /** How many requests it has. */
  get size(): number {
    return this.requests.length;
  }

  /** Gives the steps' replies. */
  add(steps: readonly Step[], budget: Budget | undefined, hooks?: Hooks): Promise<unknown[]> {
    const request = new Request(steps.length, budget, hooks);
    this.requests.push(request);
    for (let place = 0; place < steps.length; place++) this.place(steps[place]!, request, place);
    return new Promise((resolve, reject) => {
      request.resolve = resolve;
      request.reject = reject;
    });
  }

  send(): void {
    this.isClosed = true;
    this.sendOpen();
    if (this.unanswered === 0) return this.settleAnswered();
    const { ahead } = this.transport.transfers;
    if (ahead === undefined) this.startClock();
    else void ahead.then(() => this.unanswered > 0 && this.startClock());
  }

  private place(step: Step, request: Request, place: number): void {
    const { script, keys } = step;
    const { isSharded } = this.transport;
    const slot = isSharded ? keys[0]!.slice(0, keys[0]!.indexOf('}')) : undefined;
    const near = slot === undefined ? this.commands : ensure((this.bySlot ??= new Map()), slot, () => []);
    let at = near.length - 1;
    while (at >= 0 && near[at]!.script !== script) at--;
    let command = at < 0 ? undefined : near[at];
    if (command !== undefined && script === READ && place === 0 && command.size >= EARLY_READS)
      this.sendCommand(command);
    if (command === undefined || command.isFull) {
      this.commands.push((command = new Command<Request>(script, isSharded)));
      if (slot !== undefined) near.push(command);
    }
    command.add(step, request, place);
  }

  /** Sends the steps that have been added so far. */
  sendOpen(): void {
    const { commands } = this;
    this.commands = [];
    this.bySlot = undefined;
    for (const command of commands) this.sendCommand(command);
  }

  private sendCommand(command: Command<Request>): void {
    const { transport } = this;
    if (command.isClosed) return;
    command.close();
    this.unanswered++;
    const reply = transport.run(command.script, command.keys, command.args, (replies, failure) => {
      if (failure !== undefined && !command.isOfOneSlot && isCrossSlot(failure.cause)) this.split(command);
      else this.hear(command, replies, failure);
    });
    if (command.text >= LARGE) void transport.transfers.add(command.text, reply);
  }

  /** Sends the steps of a command again, now that the server has turned out to be sharded. */
  private split(command: Command<Request>): void {
    this.transport.isSharded = this.hasHeard = true;
    for (const { step, request, place } of command.parts) this.place(step, request, place);
    this.sendOpen();
    this.unanswered--;
  }

  private startClock(): void {
    const { firstTimer } = this.transport;
    const before = (this.waitedBefore = waited());
    if (this.leastLeft() <= firstTimer.ms) return this.setTimer();
    const check = (): void => this.check(Math.min(waited() - before, firstTimer.ms));
    firstTimer.add(check);
    this.cancelTimer = () => firstTimer.remove(check);
  }

  private hear({ parts, size }: Command<Request>, replies: unknown[], failure: Request['failure']): void {
    this.hasHeard = true;
    this.latency ??= this.waitedBefore === undefined ? 0 : waited() - this.waitedBefore;
    for (const { step, request, place, at } of parts) {
      request.replies[place] = replies[step.isCommon ? size + at : at];
      request.failure ??= failure;
      if (--request.missing > 0) continue;
      request.hooks?.onEnd?.(request.replies);
      if (request.failure === undefined && request.hooks?.isFinal?.(request.replies)) this.settle(request);
    }
    if (--this.unanswered > 0 || !this.isClosed) return;
    this.cancelTimer();
    this.settleAnswered();
    // The timer's Set may keep this batch alive for a while, and must not keep the replies too.
    this.requests = [];
  }

  private settleAnswered(): void {
    for (const request of this.requests) if (request.missing === 0) this.settle(request);
  }

  private settle(request: Request): void {
    if (request.isSettled) return;
    request.isSettled = true;
    if (request.budget !== undefined) request.budget.left -= this.latency ?? 0;
    if (request.failure === undefined) request.resolve(request.replies);
    else request.reject(this.transport.failure(request.failure.cause));
  }

  private leastLeft(): number {
    let left = Infinity;
    for (const { budget, isSettled } of this.requests) if (budget && !isSettled) left = Math.min(left, budget.left);
    return left;
  }

  /** Silence is counted in several short timers, so that a stall of this process uses up only one of them. */
  private setTimer(): void {
    const { timeout, isCluster } = this.transport;
    const left = this.leastLeft() - this.silence;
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
