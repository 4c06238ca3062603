const { readdirSync } = require('node:fs');
const { join } = require('node:path');

const { PROXYWEAVE_SOURCE, PROXYWEAVE_PAGES = '' } = process.env;

/** The manual's pages, by their paths in the checkout. `PROXYWEAVE_PAGES` narrows them, as a regular expression. */
const pages = [
  'README.md',
  ...readdirSync(join(PROXYWEAVE_SOURCE, 'docs'), { recursive: true }).map((name) => `docs/${name}`),
].filter((page) => page.endsWith('.md') && new RegExp(PROXYWEAVE_PAGES).test(page));

module.exports = { pages };
