import { ignore } from '../base/promises';

/** How much is read before anybody asks. It frees the connection of a small body, and leaves a download alone. */
const READ_AHEAD = 1 << 20;
/** The most that is kept for readers who are still to come. */
export const MOST_RECORDED: number = 32 << 20;

/** Where the chunks come from. */
export interface Source {
  read(): Promise<{ done?: boolean | undefined; value?: unknown }>;
  cancel(reason: unknown): unknown;
}

/** One reader's way through a recording. `read` gives `undefined` at the end. */
export interface Playback {
  read(): Promise<Uint8Array | undefined>;
  cancel(reason: unknown): void;
}

/** A list that grows at its end, so that what every reader has passed can be collected. */
interface Link {
  next?: Promise<{ chunk: Uint8Array; link: Link } | undefined>;
}

/** Reads a body once, as fast as its fastest reader, and plays it to any number of them. */
export class Recording {
  private first: Link | undefined = {};
  private size = 0;
  private readers = 0;
  private ended = false;

  constructor(private readonly source: Source) {
    this.readAhead().catch(ignore);
  }

  /** False once a new reader couldn't get the whole body: it failed, was cancelled or is too large. */
  get isWhole(): boolean {
    return this.first !== undefined;
  }

  /** Takes no more readers. */
  close(): void {
    this.first = undefined;
  }

  /** Starts a reader at the beginning. The recording must be whole. */
  play(): Playback {
    let at = this.first;
    this.readers++;
    return {
      read: async () => {
        const step = at && (await this.after(at));
        at &&= step?.link;
        // A reader may change its chunk, or transfer it.
        return step && new Uint8Array(step.chunk);
      },
      cancel: (reason) => {
        at = undefined;
        if (--this.readers > 0 || this.ended) return;
        this.close();
        Promise.resolve(this.source.cancel(reason)).catch(ignore);
      },
    };
  }

  private async readAhead(): Promise<void> {
    let at = this.first;
    while (at !== undefined && this.size < READ_AHEAD) at = (await this.after(at))?.link;
  }

  private after(link: Link): NonNullable<Link['next']> {
    return (link.next ??= this.pull());
  }

  private async pull(): NonNullable<Link['next']> {
    try {
      for (;;) {
        const { done, value } = await this.source.read();
        if (done) return void (this.ended = true);
        const chunk = typeof value === 'string' ? new TextEncoder().encode(value) : (value as Uint8Array);
        // A stream of bytes refuses an empty chunk.
        if (chunk.byteLength === 0) continue;
        this.size += chunk.byteLength;
        if (this.size > MOST_RECORDED) this.close();
        return { chunk, link: {} };
      }
    } catch (error) {
      this.close();
      throw error;
    }
  }
}
