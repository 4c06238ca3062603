const { fork } = require('node:child_process');
const { once } = require('node:events');
const { join } = require('node:path');

/** Starts the server of a compiled sample until the test ends, and gives its address. */
async function serveSample(t, name, env = {}) {
  const child = fork(join(__dirname, 'dist/samples', name), {
    env: { ...process.env, ...env },
    execArgv: ['--require', join(__dirname, 'free-port.cjs')],
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  });
  t.after(() => child.kill());
  const failed = once(child, 'exit').then(([code]) => Promise.reject(new Error(`${name} ended with ${code}.`)));
  const [port] = await Promise.race([once(child, 'message'), failed]);
  return `http://127.0.0.1:${port}`;
}

/** The status and the body of the answer to a GET with an `Authorization` header. */
async function get(url, authorization) {
  const response = await fetch(url, { headers: { authorization } });
  const isJson = response.headers.get('content-type')?.includes('json');
  return [response.status, await (isJson ? response.json() : response.text())];
}

module.exports = { get, serveSample };
