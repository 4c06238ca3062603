import { runAs } from 'proxyweave';
import { advance, ann, cached, EVERY_MODE, finish, outcome, range, useSettings } from '../../context/support';

/** Answers after 10 ms, unless the signal aborts first. */
function request(signal: AbortSignal | undefined, errorFor = (reason: unknown) => reason) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    signal?.addEventListener('abort', () => reject(errorFor(signal.reason)));
    setTimeout(resolve, 10, 'value');
  });
}
const byId = { key: (id: unknown) => id };
const left = () => new Error('left');

describe.each(EVERY_MODE)("%s, a caller's own abort", (_, settings) => {
  const heard = useSettings(settings);

  describe.each<[string, (signal: AbortSignal) => unknown]>([
    ['an argument', (signal) => signal],
    ['in an options object', (signal) => ({ retries: 1, signal })],
  ])('of a signal that is %s', (_, pass) => {
    const signalIn = (given?: AbortSignal & { signal?: AbortSignal }) => given?.signal ?? given;

    test.each<[string, (reason: unknown) => unknown]>([
      ['its reason', (reason) => reason],
      ['an error that it caused', (cause) => new Error('left', { cause })],
      ["a client's own AbortError", () => Object.assign(left(), { name: 'AbortError' })],
      ['one with an empty cause', () => Object.assign(left(), { name: 'AbortError', cause: {} })],
    ])('fails no joiner with %s', async (_, errorFor) => {
      const service = cached((_id, given) => request(signalIn(given), errorFor), byId);
      const [first, second] = [new AbortController(), new AbortController()];
      const calls = [service.get(1, pass(first.signal)), service.get(1, pass(second.signal)), service.get(1)].map(
        outcome,
      );
      await advance(5);
      first.abort(left());
      expect(await finish(Promise.all(calls))).toEqual(['left', 'value', 'value']);
      expect([await service.get(1), service.runs]).toEqual(['value', 2]);
    });
  });

  test('fails none of the others when caller after caller aborts', async () => {
    const service = cached((_id, signal) => request(signal), byId);
    const controllers = range(10).map(() => new AbortController());
    const calls = controllers.map(({ signal }) => outcome(service.get(1, signal)));
    for (const controller of controllers.slice(0, 8)) {
      await advance(1);
      controller.abort(left());
    }
    expect(await finish(Promise.all(calls))).toEqual([...range(8).map(() => 'left'), 'value', 'value']);
  });

  test('fails a joiner who passed the same signal, with no second run', async () => {
    const service = cached((_id, signal) => request(signal), byId);
    const controller = new AbortController();
    const calls = range(2).map(() => outcome(runAs(ann, () => service.get(1, controller.signal))));
    controller.abort(left());
    expect([await finish(Promise.all(calls)), service.runs]).toEqual([['left', 'left'], 1]);
  });

  test('fails no joiner when it had aborted before the call', async () => {
    const service = cached((_id, signal) => request(signal), byId);
    const calls = [service.get(1, AbortSignal.abort(left())), service.get(1)].map(outcome);
    expect(await finish(Promise.all(calls))).toEqual(['left', 'value']);
  });

  test('fails no joiner at any level of caches that pass the signal on', async () => {
    const inner = cached((_id, signal) => request(signal), byId);
    const outer = cached((id, signal) => inner.get(id, signal), byId);
    const controller = new AbortController();
    const calls = [outer.get(1, controller.signal), outer.get(1), inner.get(1)].map(outcome);
    await advance(5);
    controller.abort(left());
    expect([await finish(Promise.all(calls)), inner.runs]).toEqual([['left', 'value', 'value'], 2]);
  });

  test("as a joiner's, leaves the load alone", async () => {
    const service = cached((_id, signal) => request(signal), byId);
    const controller = new AbortController();
    const calls = [service.get(1), service.get(1, controller.signal)].map(outcome);
    controller.abort(left());
    expect([(await finish(Promise.all(calls)))[0], service.runs]).toEqual(['value', 1]);
  });

  test('is no outage: no stale value answers it, and no pause begins', async () => {
    const service = cached((_id, signal) => request(signal), {
      ...byId,
      ttl: 10,
      staleIfError: '1h',
      refreshPause: '1m',
    });
    await finish(service.get(1));
    await advance(20);
    expect(await outcome(service.get(1, AbortSignal.abort(left())))).toBe('left');
    await finish(service.get(1));
    expect([service.runs, heard()]).toEqual([3, []]);
  });

  test('is not reported when it ends a refresh behind the call', async () => {
    const service = cached((_id, signal) => request(signal), { ...byId, ttl: 10, staleWhileRevalidate: '1h' });
    await finish(service.get(1));
    await advance(20);
    expect(await finish(service.get(1, AbortSignal.abort(left())))).toBe('value');
    await advance(20);
    expect([service.runs, heard()]).toEqual([2, []]);
  });

  test('is not one from inside the body, which joiners share', async () => {
    const service = cached(() => request(AbortSignal.abort(left())), byId);
    const calls = range(2).map(() => outcome(service.get(1, new AbortController().signal)));
    expect([await finish(Promise.all(calls)), service.runs]).toEqual([['left', 'left'], 1]);
  });
});
