/** Text that is markup already. Only `html` makes it, so any other text is escaped wherever it is put. */
export class Markup {
  constructor(readonly text: string) {}
}

/** What can stand in a template. `undefined` and `false` leave nothing. */
export type Content = Markup | string | number | undefined | false | readonly Content[];

function write(content: Content): string {
  if (content instanceof Markup) return content.text;
  if (typeof content === 'object') return content.map(write).join('');
  if (content === undefined || content === false) return '';
  return String(content).replace(/[&<>"']/g, (mark) => `&#${mark.charCodeAt(0)};`);
}

/** A template that escapes what is put in it. Attributes must be quoted. */
export function html(parts: TemplateStringsArray, ...contents: Content[]): Markup {
  // The source's indentation would be half of the page.
  return new Markup(parts.map((part, at) => part.replace(/\n\s*/g, ' ') + write(contents[at])).join(''));
}
