/** A place in a gate's queue. */
interface Place {
  readonly concurrency: number;
  /** Called when the gate has let this place in. */
  readonly admit: () => void;
  before?: Place | undefined;
  after?: Place | undefined;
}

/** Lets a few in at a time, in the order of arrival. The queue is linked, so that leaving it from anywhere is quick. */
export class Gate {
  waiting = 0;
  private inside = 0;
  /** The lowest `concurrency` of those who have entered since the gate was last empty. */
  private room = Infinity;
  private first: Place | undefined = undefined;
  private last: Place | undefined = undefined;

  constructor(
    /** Called when the last one has left and nobody waits. */
    private readonly onEmpty: () => void,
  ) {}

  /** Enters if there is room and nobody is waiting. */
  tryEnter(concurrency: number): boolean {
    return this.first === undefined && this.take(concurrency);
  }

  /** Joins the queue, after `tryEnter` has failed. The function that it returns leaves it, if the place is still there. */
  enqueue(place: Place): () => void {
    place.before = this.last;
    if (this.last === undefined) this.first = place;
    else this.last.after = place;
    this.last = place;
    this.waiting++;
    return () => {
      if (place.before === undefined && place !== this.first) return;
      this.unlink(place);
      this.advance();
    };
  }

  leave(): void {
    if (--this.inside === 0) this.room = Infinity;
    this.advance();
    if (this.inside === 0) this.onEmpty();
  }

  private take(concurrency: number): boolean {
    const room = Math.min(this.room, concurrency);
    if (this.inside >= room) return false;
    this.room = room;
    this.inside++;
    return true;
  }

  private advance(): void {
    for (let place = this.first; place !== undefined && this.take(place.concurrency); place = this.first) {
      this.unlink(place);
      place.admit();
    }
  }

  private unlink(place: Place): void {
    const { before, after } = place;
    if (before === undefined) this.first = after;
    else before.after = after;
    if (after === undefined) this.last = before;
    else after.before = before;
    place.before = place.after = undefined;
    this.waiting--;
  }
}
