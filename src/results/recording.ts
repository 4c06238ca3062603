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
  readonly chunk?: Uint8Array;
  next?: Promise<Link | undefined>;
}

/** A body that is read once, as fast as its fastest reader, and played to any number of them. */
export interface Recording {
  /** False once a new reader couldn't get the whole body: it failed, was cancelled or is too large. */
  isWhole(): boolean;
  /** Takes no more readers. */
  readonly close: () => void;
  /** Makes a stream that starts at the beginning. The recording must be whole. */
  play(): unknown;
}

/** Starts a recording. `streamOf` makes each reader's stream. */
export function record(source: Source, streamOf: (playback: Playback) => unknown): Recording {
  let first: Link | undefined = {};
  let size = 0;
  let readers = 0;
  let hasEnded = false;
  const close = (): void => (first = undefined);
  const after = (link: Link): Promise<Link | undefined> => (link.next ??= pull());

  async function pull(): Promise<Link | undefined> {
    try {
      for (;;) {
        const { done, value } = await source.read();
        if (done) return void (hasEnded = true);
        const chunk = typeof value === 'string' ? new TextEncoder().encode(value) : (value as Uint8Array);
        size += chunk.byteLength;
        if (size > MOST_RECORDED) close();
        // A stream of bytes refuses an empty chunk.
        if (chunk.byteLength !== 0) return { chunk };
      }
    } catch (error) {
      close();
      throw error;
    }
  }

  async function readAhead(): Promise<void> {
    let at = first;
    while (at && size < READ_AHEAD) at = await after(at);
  }

  function play(): unknown {
    let at = first;
    readers++;
    return streamOf({
      async read() {
        const link = at && (await after(at));
        at &&= link;
        // A reader may change its chunk, or transfer it.
        return link && new Uint8Array(link.chunk!);
      },
      cancel(reason) {
        at = undefined;
        if (--readers > 0 || hasEnded) return;
        close();
        Promise.resolve(source.cancel(reason)).catch(ignore);
      },
    });
  }

  readAhead().catch(ignore);
  return { isWhole: () => first !== undefined, close, play };
}
