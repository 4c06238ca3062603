import { runDemo } from '../support/run-demo';

let scenes: string[];

beforeAll(() => {
  const { status, stdout, stderr } = runDemo();
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  scenes = stdout.split('\n\n');
});

test.each([
  [0, 'a cached service', ['Access count: 2', 'calls=4 executions=2 hits=2']],
  [1, 'a proxied provider', ['Queries run: 2', 'calls=4 executions=2 hits=2']],
  [2, 'a shared download', ['Requests that reached the server: 1\n', 'calls=100 executions=1 joined=99']],
  [3, 'lazy readers', ['0.txt 1.txt', 'this is file 7', 'Readers built: 1 of 10', 'calls=1 executions=1']],
  [4, 'a logged method', ['log: AccountService.signIn({"user":"user1","password":"[REDACTED]"})', 'calls=1']],
  [5, 'a guard', ['admin gets the payroll', 'guest gets 403', 'calls=3 executions=1 hits=1 denied=1']],
  [6, 'a custom aspect', ['TextLogger.fatal: calls=1 alerts=1', 'JsonLogger.fatal: calls=1 alerts=1']],
])('scene %i shows %s', (index, _, lines) => {
  for (const line of lines) expect(scenes[index]).toContain(line);
});

test('one file is read, one call is logged and two alerts are raised', () => {
  const output = scenes.join('\n');
  expect([/Reading .* from the disk/g, /log: /g, /ALERT/g].map((mark) => output.match(mark)?.length)).toEqual([
    1, 1, 2,
  ]);
});

test('an unknown demo gets one line that lists the demos', () => {
  expect(runDemo('tuor')).toEqual({ status: 1, stdout: '', stderr: expect.stringMatching(/^.*tour, replay.*\n$/) });
});
