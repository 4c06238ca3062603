const assert = require('node:assert/strict');
const { existsSync, readdirSync, readFileSync } = require('node:fs');
const { dirname, join } = require('node:path');
const { test } = require('node:test');
const MarkdownIt = require('markdown-it');
const { pages } = require('./pages.cjs');

const { PROXYWEAVE_SOURCE } = process.env;
const read = (path) => readFileSync(join(PROXYWEAVE_SOURCE, path), 'utf8');
const tokensOf = (page) => new MarkdownIt().parse(read(page), {});

/** The anchors that GitHub gives a page's headings. */
function anchorsOf(page) {
  return tokensOf(page)
    .filter((_, index, tokens) => tokens[index - 1]?.type === 'heading_open')
    .map(({ children }) => children.map(({ content }) => content).join(''))
    .map((text) =>
      text
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
}

function localLinksOf(page) {
  return tokensOf(page)
    .flatMap(({ children }) => children ?? [])
    .filter(({ type }) => type === 'link_open')
    .map((link) => link.attrGet('href'))
    .filter((href) => !/^https?:/.test(href));
}

function leadsSomewhere(page, href) {
  const [path, anchor] = href.split('#');
  const target = path === '' ? page : join(dirname(page), path);
  return existsSync(join(PROXYWEAVE_SOURCE, target)) && (anchor === undefined || anchorsOf(target).includes(anchor));
}

test('no link or anchor is broken', () => {
  const broken = pages.flatMap((page) =>
    localLinksOf(page)
      .filter((href) => !leadsSomewhere(page, href))
      .map((href) => `${page}: ${href}`),
  );
  assert.deepEqual(broken, []);
});

test('docs/errors.md lists the codes of the source, and no others', () => {
  const source = readdirSync(join(PROXYWEAVE_SOURCE, 'src'), { recursive: true })
    .filter((path) => path.endsWith('.ts'))
    .map((path) => read(join('src', path)))
    .join('\n');
  const codesIn = (text, pattern) => [...new Set([...text.matchAll(pattern)].map(([, code]) => code))];
  const listed = codesIn(read('docs/errors.md'), /`([A-Z][A-Z_]+)`/g);
  const thrown = codesIn(source, /(?:Error|super)\(\s*'([A-Z][A-Z_]+)'/g);
  assert.ok(thrown.length > 20, `Only these were found: ${thrown}`);
  assert.deepEqual(
    thrown.filter((code) => !listed.includes(code)),
    [],
  );
  assert.deepEqual(
    listed.filter((code) => !source.includes(`'${code}'`)),
    [],
  );
});
