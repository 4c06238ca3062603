import { isWellFormed, type Principal } from '../../base/principal';
import { ignore, isThenable } from '../../base/promises';
import { show } from '../../base/text';
import { isObject } from '../../base/values';
import { runAs } from '../../context/caller';
import { currentFrame, enterFrame, type Frame } from '../../context/frame';
import type { FoundPrincipal } from './principal';
import { warnUnlessStrictIsSet } from './strict-warning';

/** What the application's function said once. A function that has failed gives no principal. */
export interface Answer {
  readonly principal?: Principal | undefined;
  readonly isMalformed?: boolean;
  readonly failure?: Error;
}

function answerOf(found: Principal | null | undefined): Answer {
  // Any falsy value is anonymous, since `token && decode(token)` gives an empty string for an empty header.
  return found ? { principal: found, isMalformed: !isWellFormed(found) } : {};
}

function failureOf(thrown: unknown): Answer {
  // A framework takes `next(undefined)` and `next('route')` as leave to go on.
  return { failure: isObject(thrown) ? (thrown as Error) : new Error(`The principal function threw ${show(thrown)}.`) };
}

/**
 * Who sent one request, as far as is known by now. Authentication may come at any step of a request, so the steps run
 * in a frame that reads its principal from here, and all of them see a user as soon as one is found.
 */
export class Sender {
  private answer: Answer = {};
  private asks = 0;
  /** The number of the ask that `answer` came from. */
  private answered = 0;
  /** False while the function is running, and if it last gave a promise, which a use can't wait for. */
  private mayAskOnUse = true;
  private frame: Frame | undefined;

  constructor(
    private readonly find: () => FoundPrincipal,
    private readonly onMalformed: (principal: Principal) => void,
  ) {
    warnUnlessStrictIsSet();
  }

  /** True once the application's function has given a usable principal. */
  get isKnown(): boolean {
    return this.answer.principal !== undefined && !this.answer.isMalformed;
  }

  /** Asks the application's function, and goes on with its answer. Nothing waits unless that function does. */
  ask<T>(next: (answer: Answer) => T): T | Promise<T> {
    const number = ++this.asks;
    const take = (answer: Answer): T => {
      // GraphQL runs root fields side by side, and a slow answer from before authentication must not undo a later one.
      if (number > this.answered) [this.answer, this.answered] = [answer, number];
      return next(answer);
    };
    this.mayAskOnUse = false;
    let answer: Answer;
    try {
      // Anonymous, so that it can use decorated members, and meets the same entries each time it is asked.
      const found = runAs(undefined, this.find);
      if (isThenable(found)) return Promise.resolve(found).then(answerOf).catch(failureOf).then(take);
      answer = answerOf(found);
    } catch (thrown) {
      answer = failureOf(thrown);
    }
    this.mayAskOnUse = true;
    return take(answer);
  }

  /** Runs `body` as the sender, also one who is found only while it runs. */
  run<T>(body: () => T): T {
    if (this.frame !== undefined && currentFrame() === this.frame) return body();
    const read = (): Principal | undefined => this.read();
    return runAs(undefined, () => {
      // A frame that is made from this one copies the value, so a cached load has one caller from start to end.
      this.frame = {
        ...currentFrame()!,
        get principal() {
          return read();
        },
      };
      return enterFrame(this.frame, body);
    });
  }

  /** Runs `body` as the principal of an answer. If that has no usable one, a later step may still authenticate. */
  runWith<T>({ principal, isMalformed }: Answer, body: () => T): T {
    return principal === undefined || isMalformed ? this.run(body) : runAs(principal, body);
  }

  /** Asks, and runs the rest of a request, which is told if the function has failed. */
  askAndRun(next: (failure: Error | undefined) => void): void {
    void this.ask((answer) => this.runWith(answer, () => next(answer.failure)));
  }

  private read(): Principal | undefined {
    if (this.mayAskOnUse && !this.isKnown) void this.ask(ignore);
    const { principal, isMalformed } = this.answer;
    // Only on use, since a function such as `({ user }) => ({ id: user?.id })` is malformed until authentication.
    if (isMalformed) this.onMalformed(principal!);
    return principal;
  }
}
