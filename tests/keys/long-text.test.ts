import { registry } from 'proxyweave';
import { pathOf } from '../../src/keys/path';
import { cachedOver } from '../aspects/cached/support';

const long = (id: number) => String(id).padStart(17_000, 'x');

test('keys of 20 million characters that differ at the end have their own entries, which leave again', () => {
  const [service, start] = [cachedOver(), 'x'.repeat(2e7)];
  expect([service.get(`${start}a`), service.get(`${start}b`), service.get(`${start}a`)]).toEqual([1, 2, 1]);
  void registry.evict(service, 'get');
  expect(service).toHaveStats('get', { size: 0 });
});

describe.each<[string, (id: number) => unknown[]]>([
  ['text', (id) => [long(id)]],
  ['text that differs in the middle', (id) => [long(id) + long(0)]],
  ['text among other arguments', (id) => [1, long(id)]],
  ['text in a small object', (id) => [{ query: long(id) }]],
  ['a Buffer', (id) => [Buffer.from(long(id))]],
  ['a long list', (id) => [[...Array(5000).keys(), id]]],
])('a key of %s', (_, argsFor) => {
  test('has its own entry, which an eviction reaches', () => {
    const service = cachedOver();
    const all = () => [1, 2, 3].map((id) => service.get(...argsFor(id)));
    expect([all(), all()]).toEqual([
      [1, 2, 3],
      [1, 2, 3],
    ]);
    void registry.evict(service, 'get', argsFor(2));
    expect(all()).toEqual([1, 4, 3]);
  });

  test('parts from the others before any step that V8 hashes by its length', () => {
    const shortSteps = (id: number) =>
      pathOf(argsFor(id), '').filter((step) => typeof step === 'string' && step.length < 16_384);
    expect(new Set(Array.from({ length: 50 }, (_, id) => shortSteps(id).join())).size).toBe(50);
  });
});
