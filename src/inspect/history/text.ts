import { maskText } from '../../aspects/logged/secrets';
import { oneLine } from '../../base/text';

/** A copy of text that stands alone. A part that was cut from a long string would keep all of that alive. */
export const detached = (text: string): string => ` ${text}`.slice(1);

/** A name, a tag or a reason from the program: masked as in logs, cut short, and on one line. */
export const tidy = (text: string, limit = 120): string => detached(oneLine(maskText(text, limit, [])));

/** As in `a, b and 3 more`. */
export function inWords(items: readonly string[], count = items.length): string {
  const shown = items.slice(0, 3);
  if (count > shown.length) shown.push(`${count - shown.length} more`);
  return shown.length < 2 ? shown.join('') : `${shown.slice(0, -1).join(', ')} and ${shown.at(-1)}`;
}

/** A field as a step of a path: `.name`, or `["x-id"]`. */
export function stepTo(name: string): string {
  return /^[a-zA-Z_$][\w$]{0,40}$/.test(name) ? `.${name}` : `[${JSON.stringify(tidy(name, 40))}]`;
}
