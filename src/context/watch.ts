import { isMuted, peekIdentity, principalsInUse, setBystander, withConsulting } from './caller';
import { currentFrame, framesCrossAwaits, runInFrame } from './frame';
import type { Witness } from './principal';

/** Who may be given the result of a load, besides the caller who started it. */
export type Audience = 'everyone' | 'owner' | 'nobody';

/**
 * Every look at the principal while a blind load is running. A load is blind when no frame follows it: in a browser,
 * or when it began before the program first used principals. It must assume that any such look was its own.
 */
const looks = {
  blindLoads: 0,
  count: 0,
  identity: undefined as string | undefined,
  /** How many looks came before the present run of looks at one identity. */
  runStart: 0,
  saw(identity: string | undefined): void {
    if (identity !== this.identity) this.runStart = this.count;
    this.identity = identity;
    this.count++;
  },
};

/** Finds out whether one load consults the principal. Call `run` once, and `end` when the load has settled. */
export class Watch implements Witness {
  /** The identity of the caller who started the load. */
  readonly owner: string | undefined = peekIdentity();
  private heard: Audience = 'everyone';
  private outer: Witness | undefined = undefined;
  private blindSince = -1;

  saw(identity: string | undefined): void {
    if (identity === undefined || identity !== this.owner) this.heard = 'nobody';
    else if (this.heard === 'everyone') this.heard = 'owner';
    this.outer?.saw(identity);
  }

  /**
   * Runs the load. Other callers may come to share it, so it doesn't get the first caller's abort signal. A
   * `detached` load has no caller waiting for it, so it also holds none of their locks and isn't part of their load.
   * What a `sealed` load looks at is declared not to matter, so the load around it isn't told.
   */
  run<T>(load: () => T, detached: boolean, sealed = false): T {
    if (isMuted()) return withConsulting(() => this.run(load, detached, true));
    const frame = currentFrame();
    const framed = frame !== undefined || principalsInUse();
    if (!framed || !framesCrossAwaits) {
      this.blindSince = looks.count;
      if (looks.blindLoads++ === 0) setBystander(looks);
    }
    if (!framed) return load();
    if (!detached && !sealed) this.outer = frame?.witness;
    return runInFrame({ witness: this, signal: undefined, locks: detached ? undefined : frame?.locks }, load);
  }

  /** Who may share the result, by what the load has done so far. */
  get audience(): Audience {
    if (this.blindSince < 0 || looks.count === this.blindSince || this.heard === 'nobody') return this.heard;
    const onlyOwner = this.owner !== undefined && looks.identity === this.owner && looks.runStart <= this.blindSince;
    return onlyOwner ? 'owner' : 'nobody';
  }

  /** Stops watching, and returns the final audience. */
  end(): Audience {
    const audience = (this.heard = this.audience);
    if (this.blindSince >= 0 && --looks.blindLoads === 0) setBystander(undefined);
    this.blindSince = -1;
    return audience;
  }
}
