const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const MarkdownIt = require('markdown-it');

/** The fenced blocks of some Markdown, each with the heading above it and the number of its opening line. */
function blocksIn(markdown) {
  const tokens = new MarkdownIt({ html: true }).parse(markdown, {});
  let heading = '';
  return tokens.flatMap((token, index) => {
    if (token.type === 'heading_open') heading = tokens[index + 1].content;
    if (token.type !== 'fence') return [];
    const [language] = token.info.trim().toLowerCase().split(/\s/);
    return [{ language, heading, line: token.map[0] + 1, code: token.content }];
  });
}

/** The blocks of a page, such as `docs/frameworks.md`. */
const blocksOf = (page) => blocksIn(readFileSync(join(process.env.PROXYWEAVE_SOURCE, page), 'utf8'));

/** The text of the first block under a heading. */
function recipe(page, heading) {
  const block = blocksOf(page).find((candidate) => candidate.heading === heading);
  if (block === undefined) throw new Error(`${page} has no code under the heading "${heading}".`);
  return block.code;
}

module.exports = { blocksIn, blocksOf, recipe };
