import { Cached } from 'proxyweave';
import 'proxyweave/jest';
import expected from './expected.json';
import { observe } from './sample';

class Clock {
  @Cached({ ttl: '1m' })
  now() {
    return Date.now();
  }
}

const clock = new Clock();

test('the sample', async () => {
  expect(await observe()).toEqual(expected);
});

test.each([1, 2])('the matcher, fake timers, and a reset before test %i', () => {
  jest.useFakeTimers();
  for (const wait of [0, 59_000, 2000]) {
    jest.advanceTimersByTime(wait);
    clock.now();
  }
  jest.useRealTimers();
  expect(clock).toHaveStats('now', { hits: 1, executions: 2 });
  expect(() => expect(clock).toHaveStats('now', { hits: 2 })).toThrow('expected 2');
  // @ts-expect-error -- there is no such member
  expect(() => expect(clock).toHaveStats('then', { hits: 1 })).toThrow('then');
});
