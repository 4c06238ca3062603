import { after } from './clock';

/** A text with this many characters goes to Redis outside a script, and is given time to travel. */
export const LARGE = 100_000;

/** The slowest link that is allowed for: 10 MB a second. */
const BYTES_PER_MS = 10_000;

/**
 * The large texts that are on their way. Replies come in order, so whatever is sent behind one has to wait for it, and
 * that is no sign of an outage.
 */
export class Transfers {
  /** Resolves when the present transfers have ended, or have had their time. It is `undefined` if there are none. */
  ahead: Promise<void> | undefined = undefined;
  private bytes = 0;

  /** Notes a command that sends or fetches this many bytes, and gives it back. */
  add<T>(bytes: number, command: Promise<T>): Promise<T> {
    const before = this.ahead;
    this.bytes += bytes;
    const own = new Promise<void>((resolve) => {
      const cancel = after(this.bytes / BYTES_PER_MS, resolve);
      const end = (): void => (cancel(), resolve());
      command.then(end, end);
    });
    const ahead = (this.ahead = own.then(async () => {
      this.bytes -= bytes;
      await before;
      if (this.ahead === ahead) this.ahead = undefined;
    }));
    return command;
  }
}
