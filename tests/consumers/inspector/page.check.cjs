const assert = require('node:assert/strict');
const { after, before, describe, test } = require('node:test');
const { source: axe } = require('axe-core');
const { servers } = require('./servers.cjs');
const { openMany, openShop, openWithText } = require('./services.cjs');
const { launchChromium } = require('./support/chromium.cjs');

let browser;
let visit;
const origins = {};
const running = [];

before(async () => {
  browser = await launchChromium();
  for (const [name, start] of Object.entries(servers)) {
    running.push(await start());
    origins[name] = `http://127.0.0.1:${running.at(-1).address().port}`;
  }
  (visit = openShop())(300);
});
after(async () => {
  await browser?.close();
  for (const server of running) server.close().closeAllConnections();
});

/** Opens the page as staff. The test fails if that logs an error, such as a breach of its policy, or loads anything else. */
async function open(t, { server = 'Express', query = '', mayFail = false, ...options } = {}) {
  const url = `${origins[server]}/admin/caches`;
  const context = await browser.newContext({ viewport: { width: 1280, height: 800 }, ...options });
  await context.addCookies([{ name: 'role', value: 'staff', url: origins[server] }]);
  const page = await context.newPage();
  const faults = [];
  page.on('console', (message) => message.type() === 'error' && !mayFail && faults.push(message.text()));
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('dialog', (dialog) => faults.push(dialog.message()));
  page.on('request', (request) => request.url().startsWith(url) || faults.push(request.url()));
  t.after(async () => {
    await context.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(url + query);
  return page;
}

const textOf = (page, selector) => page.locator(selector).first().textContent();
const namesIn = (page) => page.locator('table[aria-label=Caches] tbody th').allTextContents();
const focusIn = (page) => page.evaluate(() => globalThis.document.activeElement.textContent);
const rowsToBe = (page, count) =>
  page.locator(`table[aria-label=Caches] tbody tr:nth-child(${count}):last-child`).waitFor();

/** What axe finds wrong, contrast included. */
async function flawsOf(page) {
  await page.evaluate(axe);
  const { violations } = await page.evaluate(() => globalThis.axe.run());
  return violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`);
}

describe('with three caches', () => {
  for (const server of Object.keys(servers)) {
    test(`under a path in ${server}, it shows both causes, and refuses a guest`, async (t) => {
      const page = await open(t, { server });
      assert.match(await textOf(page, '.top'), new RegExp(`one process: pid ${process.pid}`));
      assert.match(await textOf(page, '.advice:has-text("Shop.quote")'), /args\[1\]\.now keeps changing/);
      assert.match(await textOf(page, '.advice:has-text("Shop.reviews")'), /Too small: max is 2/);
      await page.fill('#search', 'quote');
      await rowsToBe(page, 1);
      await page.click('tbody a');
      assert.match(await textOf(page, 'table[aria-label=Calls] tbody tr'), /\(9, \{ now: 299 \}\).*args\[1\]\.now/s);

      const ask = (cookie) => fetch(page.url(), { headers: { cookie, accept: 'application/json' } });
      assert.deepEqual((await (await ask('role=staff')).json()).members[0].splitBy[0], 'args[1].now');
      assert.equal((await ask('role=guest')).status, 403);
    });
  }

  test('draws rows under their table, and leaves out what every entry has', async (t) => {
    const page = await open(t, { query: '?name=Shop.product' });
    assert.match(await textOf(page, '.node.table'), /products.*table.*id=0.*id=1/s);
    assert.equal(await page.getByRole('link', { name: 'Shop.quote, made from Shop.product' }).count(), 1);
    assert.match(await textOf(page, 'table[aria-label=Evictions]'), /wrote to the table products.*1 entry/s);
    assert.doesNotMatch(await textOf(page, 'main'), /database|any row/);
  });

  test('can be searched, sorted and entered by keyboard alone', async (t) => {
    const page = await open(t);
    for (let tabs = 0; tabs < 20 && (await focusIn(page)) !== 'Hit rate'; tabs++) await page.keyboard.press('Tab');
    for (const [order, first] of [
      ['ascending', 'Shop.quote'],
      ['descending', 'Shop.product'],
    ]) {
      await page.keyboard.press('Enter');
      await page.locator(`th[aria-sort=${order}]:has-text("Hit rate")`).waitFor();
      assert.deepEqual([(await namesIn(page))[0], await focusIn(page)], [first, 'Hit rate']);
    }
    await page.keyboard.type('/pushed');
    await rowsToBe(page, 1);
    await page.keyboard.press('Enter');
    await page.keyboard.press('Enter');
    await page.locator('.title h2:text("Shop.reviews")').waitFor();
  });

  test('keeps itself up to date, unless it is paused, and says when it is refused', async (t) => {
    const page = await open(t, { query: '?name=Shop.reviews&token=kept', mayFail: true });
    const calls = page.locator('.tile:has(dt:text-is("calls")) b');
    assert.match(await page.getAttribute('.title a', 'href'), /token=kept/);
    await page.focus('.title a');
    visit(100);
    await calls.getByText('400').waitFor();
    assert.equal(await focusIn(page), '← All caches');

    await page.click('#pause');
    visit(100);
    await page.waitForTimeout(2500);
    assert.deepEqual([await calls.textContent(), await textOf(page, '#state')], ['400', 'Paused']);
    await page.click('#pause');
    await calls.getByText('500').waitFor();

    await page.context().clearCookies();
    await page.locator('#state:text("Refused (403)")').waitFor();
    assert.equal(await calls.textContent(), '500');
  });

  for (const [colorScheme, background] of [
    ['light', 'rgb(245, 246, 248)'],
    ['dark', 'rgb(15, 18, 24)'],
  ]) {
    test(`in ${colorScheme}, axe finds no flaw`, async (t) => {
      for (const query of ['', '?name=Shop.product']) {
        const page = await open(t, { colorScheme, query, mayFail: true });
        const color = await page.evaluate(() => globalThis.getComputedStyle(globalThis.document.body).backgroundColor);
        assert.deepEqual([color, await flawsOf(page)], [background, []]);
      }
    });
  }

  test("fits a phone's width", async (t) => {
    const page = await open(t, { viewport: { width: 390, height: 800 } });
    assert.equal(await page.evaluate(() => globalThis.document.documentElement.scrollWidth), 390);
  });
});

test('with 300 caches, the worst come first, and a search narrows the list and the drawing', async (t) => {
  openMany(297);
  const page = await open(t);
  assert.equal((await namesIn(page)).length, 300);
  assert.deepEqual((await namesIn(page)).slice(0, 2), ['Shop.quote', 'Shop.reviews']);
  assert.equal(await page.locator('.advice').count(), 3);
  assert.ok((await page.locator('.node').count()) <= 36);
  await page.fill('#search', 'billingservice91');
  await rowsToBe(page, 3);
  assert.equal(await page.locator('.node.cache').count(), 2);
});

test('markup in a name, an argument, a tag, a principal or a reason stays text', async (t) => {
  const text = `"'></title></script><img src=x onerror=alert(1)><i>`;
  openWithText(text);
  for (const query of [{ search: '<img' }, { name: text }, { name: 'Service.outer' }]) {
    const page = await open(t, { query: `?${new URLSearchParams(query)}` });
    const check = async () => {
      assert.equal(await page.locator('img, i').count(), 0);
      assert.ok((await textOf(page, 'main')).includes(text));
    };
    await check();
    // The refreshed markup takes another way into the page.
    await page.evaluate(() => globalThis.document.querySelector('main').replaceChildren());
    await page.locator('main table').first().waitFor();
    await check();
  }
});
