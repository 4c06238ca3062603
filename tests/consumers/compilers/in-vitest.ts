import { Cached, registry } from 'proxyweave';
import { expect, test, vi } from 'vitest';
import expected from './expected.json';
import { observe } from './sample';

test('the sample', async () => {
  expect(await observe()).toEqual(expected);
});

test('fake timers', () => {
  class Clock {
    @Cached({ ttl: '1m' })
    now() {
      return Date.now();
    }
  }
  const clock = new Clock();
  vi.useFakeTimers();
  for (const wait of [0, 59_000, 2000]) {
    vi.advanceTimersByTime(wait);
    clock.now();
  }
  vi.useRealTimers();
  expect(registry.stats(clock, 'now')).toMatchObject({ hits: 1, executions: 2 });
});
