import { READ, type Script, type Step } from './scripts';

/** The most steps, and about the most characters, in one command. Redis does nothing else while it runs one. */
const MOST_STEPS = 100;
const MOST_TEXT = 1_000_000;

/** A step in a command, and whom its reply is for. */
export interface Part<Request> {
  readonly step: Step;
  readonly request: Request;
  /** Its place among the request's replies. */
  readonly place: number;
  /** Its place among the command's steps. The common steps follow the others, and are counted apart. */
  readonly at: number;
}

/** Steps of one script, as the keys and arguments of one call to it. */
export class Command<Request> {
  readonly parts: Part<Request>[] = [];
  /** How many steps it has, apart from the common ones. */
  size = 0;
  /** How many characters its arguments have. */
  text = 0;
  isClosed = false;
  readonly keys: string[] = [];
  readonly args: string[] = [];
  /** The keys of the common steps. There are few, so a list is quicker than a Map. */
  private readonly common: string[] = [];
  /** The last steps that have the same counts, and where their heading is among the arguments. */
  private run = { at: 0, steps: 0, keys: -1, args: -1 };

  constructor(
    readonly script: Script,
    readonly isOfOneSlot: boolean,
  ) {}

  get isFull(): boolean {
    return this.isClosed || this.size + this.common.length >= MOST_STEPS || this.text >= MOST_TEXT;
  }

  add(step: Step, request: Request, place: number): void {
    this.parts.push({ step, request, place, at: step.isCommon ? this.addCommon(step.keys[0]!) : this.addOwn(step) });
  }

  /** Completes the keys and arguments, once the last step has been added. */
  close(): void {
    const { keys, args, common } = this;
    this.isClosed = true;
    if (this.script === READ) args.push(String(this.size));
    for (const key of common) keys.push(key);
  }

  private addCommon(key: string): number {
    const at = this.common.indexOf(key);
    return at < 0 ? this.common.push(key) - 1 : at;
  }

  private addOwn({ keys, args }: Step): number {
    for (const key of keys) this.keys.push(key);
    if (this.script === READ) return this.size++;
    if (keys.length !== this.run.keys || args.length !== this.run.args) {
      this.run = { at: this.args.length, steps: 0, keys: keys.length, args: args.length };
      this.args.push('', String(keys.length), String(args.length));
    }
    this.args[this.run.at] = String(++this.run.steps);
    for (const arg of args) {
      this.args.push(arg);
      this.text += arg.length;
    }
    return this.size++;
  }
}
