import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { isLoaded, Lazy, registry } from 'proxyweave';
import { prove, say } from './report';

@Lazy({ placeholder: (path) => ({ name: basename(path) }) })
class FileReader {
  readonly name: string;
  readonly text: string;

  constructor(path: string) {
    this.name = basename(path);
    this.text = this.read(path);
  }

  @Lazy
  get words(): number {
    return this.text.split(' ').length;
  }

  private read(path: string): string {
    say(`Reading ${this.name} from the disk`);
    return readFileSync(path, 'utf8');
  }
}

/** Of ten readers, only the one that is used runs its constructor. */
export function lazyReaders(): void {
  const folder = mkdtempSync(join(tmpdir(), 'proxyweave-tour-'));
  try {
    const readers = Array.from({ length: 10 }, (_, n) => {
      const path = join(folder, `${n}.txt`);
      writeFileSync(path, `this is file ${n}`);
      return new FileReader(path);
    });
    say(`Opened: ${readers.map(({ name }) => name).join(' ')}`);
    const used = readers[7]!;
    say(`${used.name} has ${used.words} words: ${used.text}`);
    say(`Readers built: ${readers.filter((reader) => isLoaded(reader)).length} of ${readers.length}`);
    prove('words of all readers', registry.stats(FileReader, 'words'), 'calls', 'executions');
  } finally {
    rmSync(folder, { recursive: true });
  }
}
