// Makes docs/inspector.png, from the demo. `npm run screenshot` compiles that first.
const { execSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const { cpSync, mkdtempSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');

const ROOT = join(__dirname, '..', '..', '..');
/** Long enough for the small charts to fill. */
const WAIT_MS = 50_000;

/** The checkout has no Playwright of its own, so this installs this folder's packages elsewhere. */
function installInto(folder) {
  for (const file of ['package.json', 'package-lock.json']) cpSync(join(__dirname, file), join(folder, file));
  cpSync(join(__dirname, '..', 'support', 'chromium.cjs'), join(folder, 'chromium.cjs'));
  execSync('npm ci --ignore-scripts', { cwd: folder, stdio: 'ignore' });
  return require(join(folder, 'chromium.cjs'));
}

async function photograph({ launchChromium }) {
  const env = { ...process.env, HOSTNAME: 'shop-1' };
  const demo = spawn(process.execPath, [join(ROOT, '.build', 'demo', 'main.js'), 'inspect'], { env });
  let browser;
  try {
    let output = '';
    demo.stdout.on('data', (text) => (output += text));
    const signal = AbortSignal.timeout(30_000);
    while (!/http:\S+\s/.test(output)) await once(demo.stdout, 'data', { signal });
    browser = await launchChromium();
    const page = await browser.newPage({ viewport: { width: 1200, height: 860 }, deviceScaleFactor: 1.5 });
    await page.goto(output.match(/http:\S+/)[0]);
    await sleep(WAIT_MS);
    await page.screenshot({ path: join(ROOT, 'docs', 'inspector.png'), fullPage: true });
  } finally {
    await browser?.close();
    demo.kill('SIGINT');
  }
}

async function main() {
  const folder = mkdtempSync(join(tmpdir(), 'proxyweave-'));
  try {
    await photograph(installInto(folder));
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
