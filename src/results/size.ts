import { invalidArgument } from '../base/errors';
import { show } from '../base/text';

/** What a result counts toward `maxSize` where there is no `sizeOf`. It throws for anything but text and bytes. */
export function naturalSize(result: unknown, member: string): number {
  if (result === undefined || result === null) return 0;
  const size = typeof result === 'string' ? result.length : (result as Partial<ArrayBuffer>).byteLength;
  if (typeof size === 'number') return size;
  const what = typeof result === 'object' ? 'an object' : show(result);
  throw invalidArgument(`${member}: \`maxSize\` can measure only text and bytes, not ${what}. Add \`sizeOf\`.`);
}
