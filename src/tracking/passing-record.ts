import { LoadRecord } from './record';

/** The record of work that fills no entry itself, such as a batch: the tags that it adds are for its callers' entries. */
export class PassingRecord extends LoadRecord {
  /** While it runs: the loads that wait for it. */
  callers: Iterable<LoadRecord> = [];

  /** Notes the one load that it runs for. */
  runFor(outer: LoadRecord): void {
    this.callers = [outer];
    this.startedBy(outer);
  }

  override tag(tags: readonly string[]): boolean {
    // Late tags also go to whatever has been made from its result since.
    let isTaken = this.isLate && super.tag(tags);
    for (const caller of this.callers) isTaken = !caller.isOpen || caller.tag(tags) || isTaken;
    return isTaken;
  }

  override close(): void {
    this.callers = [];
    super.close();
  }

  override end(lateWork?: Promise<unknown>): void {
    if (lateWork === undefined) this.callers = [];
    super.end(lateWork);
  }
}
