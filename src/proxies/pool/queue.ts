/** A place in a queue. */
export interface Place<T> {
  readonly item: T;
  ahead: Place<T> | undefined;
  behind: Place<T> | undefined;
}

/** A queue that anyone can leave in constant time, however long it is. */
export class Queue<T> {
  length = 0;
  private head: Place<T> | undefined;
  private tail: Place<T> | undefined;

  get first(): T | undefined {
    return this.head?.item;
  }

  push(item: T): Place<T> {
    return this.link({ item, ahead: this.tail, behind: undefined });
  }

  unshift(item: T): Place<T> {
    return this.link({ item, ahead: undefined, behind: this.head });
  }

  remove({ ahead, behind }: Place<T>): void {
    if (ahead === undefined) this.head = behind;
    else ahead.behind = behind;
    if (behind === undefined) this.tail = ahead;
    else behind.ahead = ahead;
    this.length--;
  }

  private link(place: Place<T>): Place<T> {
    if (place.ahead === undefined) this.head = place;
    else place.ahead.behind = place;
    if (place.behind === undefined) this.tail = place;
    else place.behind.ahead = place;
    this.length++;
    return place;
  }
}
