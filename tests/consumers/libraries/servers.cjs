// Servers of our own, on loopback. Each is started before the tests of a file, and ended after them.
const { execFileSync, spawn } = require('node:child_process');
const { once } = require('node:events');
const fs = require('node:fs');
const { createServer } = require('node:http');
const { tmpdir } = require('node:os');
const { delimiter, join } = require('node:path');

const HOST = '127.0.0.1';
const DEBIAN = '/usr/lib/postgresql';

function find(program, fix) {
  const debian = fs.existsSync(DEBIAN) ? fs.readdirSync(DEBIAN).map((version) => join(DEBIAN, version, 'bin')) : [];
  const paths = [...process.env.PATH.split(delimiter), ...debian].map((folder) => join(folder, program));
  const path = paths.find((each) => fs.existsSync(each));
  if (path === undefined) throw new Error(`${program} isn't on the PATH. ${fix}`);
  return path;
}

async function startHttp(handler) {
  const server = createServer(handler).listen(0, HOST);
  await once(server, 'listening');
  const { port } = server.address();
  return { port, url: `http://${HOST}:${port}`, stop: () => server.close().closeAllConnections() };
}

/** Runs a server in a temporary folder. `prepare` gives its command line. */
async function start(prepare, ready, owner = {}) {
  const { port, stop: freePort } = await startHttp();
  freePort();
  const folder = fs.mkdtempSync(join(tmpdir(), 'proxyweave-server-'));
  if (owner.uid !== undefined) fs.chownSync(folder, owner.uid, owner.gid);
  const options = { ...owner, cwd: folder, env: { ...process.env, LC_ALL: 'C' } };
  const [program, ...flags] = prepare(folder, String(port), options);
  const child = spawn(program, flags, options);
  const interrupt = () => child.kill('SIGINT');
  process.once('exit', interrupt);
  let log = '';
  await new Promise((resolve, reject) => {
    for (const output of [child.stdout, child.stderr])
      output.on('data', (text) => ready.test((log += text)) && resolve());
    child.on('error', reject).on('exit', () => reject(new Error(`${program} didn't start:\n${log}`)));
  });
  async function stop() {
    if (interrupt()) await once(child, 'exit');
    fs.rmSync(folder, { recursive: true, force: true });
  }
  return { port, stop };
}

async function startPostgres() {
  const program = (name) => find(name, 'Install PostgreSQL.');
  const id = (flag) => Number(execFileSync('id', [flag, 'nobody']));
  const prepare = (folder, port, options) => {
    execFileSync(program('initdb'), ['-D', folder, '-U', 'test', '--auth=trust', '--no-sync'], options);
    return [program('postgres'), '-D', folder, '-h', HOST, '-p', port, '-k', '', '-F'];
  };
  // It refuses to run as root.
  const owner = process.getuid?.() === 0 ? { uid: id('-u'), gid: id('-g') } : {};
  const { port, stop } = await start(prepare, /ready to accept connections/, owner);
  return { url: `postgresql://test@${HOST}:${port}/postgres`, stop };
}

async function startMongo() {
  const mongod = find('mongod', "Install MongoDB, such as conda-forge's package `mongodb`.");
  const prepare = (folder, port) => [mongod, '--dbpath', folder, '--bind_ip', HOST, '--port', port, '--nounixsocket'];
  const { port, stop } = await start(prepare, /Waiting for connections/);
  return { url: `mongodb://${HOST}:${port}/test`, stop };
}

module.exports = { startHttp, startMongo, startPostgres };
