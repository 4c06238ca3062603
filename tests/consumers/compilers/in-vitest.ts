import { createRequire } from 'node:module';
import { Cached, configure, currentPrincipal } from 'proxyweave';
import 'proxyweave/vitest/setup';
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
  expect(clock).toHaveStats('now', { hits: 1, executions: 2 });
});

test('a file starts with no setting of another, and shares its own with a CommonJS dependency', () => {
  expect(currentPrincipal()).toBeUndefined();
  configure({ principal: () => ({ id: 'ada' }) });
  expect(createRequire(import.meta.url)('proxyweave').currentPrincipal().id).toBe('ada');
});
