import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { runDemo } from '../support/run-demo';

const folder = mkdtempSync(join(tmpdir(), 'proxyweave-replay-'));
afterAll(() => rmSync(folder, { recursive: true }));

function fileOf(content: string | Buffer) {
  const path = join(folder, 'keys');
  writeFileSync(path, content);
  return path;
}

function replay(content: string | Buffer, ...options: string[]) {
  const { status, stdout, stderr } = runDemo('replay', fileOf(content), ...options);
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  return Object.fromEntries(stdout.split('\n', 7).map((line) => line.split(': ')));
}

function expectRefusal(args: string[], cause: string) {
  const { status, stdout, stderr } = runDemo('replay', ...args);
  expect({ status, stdout }).toEqual({ status: 1, stdout: '' });
  expect(stderr.split('\n')).toEqual([expect.stringContaining(cause), '']);
}

const KEYS = 'café\ncafè\n1\n01\ncafé';
const utf16 = Buffer.from(`\ufeff${KEYS}`, 'utf16le');

test.each([
  ['plain text', KEYS],
  ['a byte-order mark and CRLF', `\ufeff${KEYS.replaceAll('\n', '\r\n')}\r\n`],
  ['CR, blank lines and padding', KEYS.replaceAll('\n', ' \r\r\t')],
  ['gzip, whatever the file is called', gzipSync(`\ufeff${KEYS}`)],
  ['UTF-16', utf16],
  ['gzipped big-endian UTF-16', gzipSync(Buffer.from(utf16).swap16())],
  ['Latin-1', Buffer.from(KEYS, 'latin1')],
])('reads %s', (_, content) => {
  expect(replay(content)).toEqual({
    max: '1000',
    calls: '5',
    executions: '4',
    hits: '1',
    evictions: '0',
    size: '4',
    'hit rate': '20.0%',
  });
});

test('keeps keys whole across the chunks of a long file, and honours --max', () => {
  const log = Array.from({ length: 60_000 }, (_, n) => `clé ${n % 3001}\r\n`).join('');
  expect(replay(gzipSync(log), '--max', 'Infinity')).toMatchObject({ calls: '60000', executions: '3001' });
  const small = replay(log, '--max=10');
  expect(small).toMatchObject({ calls: '60000', size: '10' });
  expect(Number(small.evictions)).toBe(small.executions - 10);
});

test.each([
  ['is empty', '', 'it is empty'],
  ['is blank', gzipSync('\ufeff\r\n \n'), 'it is empty'],
  ['is cut short', gzipSync(KEYS).subarray(0, 15), 'cut short'],
  ['is binary', 'a\r\nb\r\n\0', 'line 3 has a NUL byte'],
  ['is one huge line', gzipSync('x'.repeat(1e7)), 'line 1 is longer than 65536 bytes'],
])('a file that %s gets one clear line', (_, content, cause) => expectRefusal([fileOf(content)], cause));

test('a missing file, a folder and bad arguments get one clear line', () => {
  expectRefusal([join(folder, 'missing\n')], 'no such file');
  expectRefusal([folder], 'is a folder');
  expectRefusal([], 'Usage: ');
  expectRefusal([fileOf(KEYS), '--max', '0'], 'whole number from 1');
  expectRefusal([fileOf(KEYS), '--size', '5'], 'The only option is --max');
});
