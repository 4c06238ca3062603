import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { Cached, registry } from 'proxyweave';
import { readKeys } from './keys';

const USAGE = 'Usage: npm run demo -- replay FILE [--max N]';

const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file. Check the path',
  EISDIR: 'it is a folder. Name a file',
  EACCES: "you aren't allowed to read it. Check its permissions",
  Z_BUF_ERROR: 'its gzip data is cut short. Copy it again',
  Z_DATA_ERROR: 'its gzip data is damaged. Copy it again',
  ERR_ENCODING_INVALID_ENCODED_DATA: 'its UTF-16 text is damaged. Save it as UTF-8',
};

function parse(args: string[]): { file: string; max: number } {
  let parsed;
  try {
    parsed = parseArgs({ args, allowPositionals: true, options: { max: { type: 'string', default: '1000' } } });
  } catch {
    throw new Error(`The only option is --max, with a whole number from 1, or Infinity. ${USAGE}`);
  }
  const [file, ...others] = parsed.positionals;
  const { max } = parsed.values;
  if (file === undefined || others.length > 0) throw new Error(`Name one file. ${USAGE}`);
  if (!/^(0*[1-9]\d*|Infinity)$/.test(max)) {
    throw new Error(`--max is ${JSON.stringify(max)}. Make it a whole number from 1, or Infinity.`);
  }
  return { file, max: Number(max) };
}

/** Feeds a log of keys through a cached method, and prints the method's stats. */
export async function run(args: string[]): Promise<void> {
  const { file, max } = parse(args);

  class Catalog {
    @Cached({ max, per: 'everyone' })
    find(key: string): number {
      return key.length;
    }
  }

  const catalog = new Catalog();
  const refusal = (cause: string): Error => new Error(`Can't replay ${JSON.stringify(file)}: ${cause}.`);
  // npm runs a script in the package's folder, but the path was typed in the user's.
  const folder = (process.env.npm_lifecycle_event === 'demo' && process.env.INIT_CWD) || '.';
  try {
    for await (const keys of readKeys(resolve(folder, file))) for (const key of keys) catalog.find(key);
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    throw refusal(CAUSES[code] ?? message);
  }

  const { calls, executions, hits, evictions, size, hitRate } = registry.stats(catalog, 'find');
  if (calls === 0) throw refusal('it is empty. Give a file with one key a line');
  for (const [name, count] of Object.entries({ max, calls, executions, hits, evictions, size })) {
    console.log(`${name}: ${count}`);
  }
  console.log(`hit rate: ${(hitRate * 100).toFixed(1)}%`);
}
