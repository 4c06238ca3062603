import { spawnSync } from 'node:child_process';
import { join } from 'node:path';

test('no request or callback ends the process, even when onError itself rejects', () => {
  const script = join(__dirname, 'process', 'survival.cjs');
  const { status, stdout, stderr } = spawnSync(process.execPath, [script], { encoding: 'utf8', timeout: 60_000 });
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  // What the caller got, and how often onError heard.
  expect(JSON.parse(stdout)).toEqual({
    'middleware sets an encoding': ['answered', 0],
    'a hook on the head throws': ['REMOTE_UNREACHABLE', 1],
    'a hook on the body throws': ['REMOTE_UNREACHABLE', 1],
    'middleware answers first': ['REMOTE_BAD_REPLY', 0],
    'middleware destroys the request': ['REMOTE_UNREACHABLE', 0],
    'authenticate rejects': ['UNAUTHENTICATED', 1],
    'authenticate throws the unreadable': ['REMOTE_INTERNAL', 1],
    'a method throws the unreadable': ['REMOTE_INTERNAL', 2],
    "a result's toJSON throws": ['REMOTE_INTERNAL', 1],
    'a method rejects after its client has gone': ['left', 1],
    'headers rejects after the timeout': ['TIMEOUT', 0],
    'an agent throws': ['REMOTE_UNREACHABLE', 0],
    'too large a reply is then cut off': ['RemoteError', 0],
    'create rejects for a cancelled waiter': ['TIMEOUT', 1],
    'validate and destroy reject': ['closed', 2],
    'destroy throws in the idle timer': ['swept', 1],
    'an async effect rejects': [1, 2],
    'a subclass seals its late fields': [1, 1],
    'async attributes reject': ['ran', 1],
    'a gauge throws': ['ran', 1],
  });
});
