import { registry } from 'proxyweave';
import { keyText } from '../../src/keys/key-text';
import { pathOf } from '../../src/keys/path';
import { cachedOver } from '../aspects/cached/support';

const long = (id: number) => String(id).padStart(17_000, 'x');

test('keys of 20 million characters that differ at the end have their own entries, which leave again', () => {
  const [service, start] = [cachedOver(), 'x'.repeat(2e7)];
  expect([service.get(`${start}a`), service.get(`${start}b`), service.get(`${start}a`)]).toEqual([1, 2, 1]);
  void registry.evict(service, 'get');
  expect(service).toHaveStats('get', { size: 0 });
});

test('bytes give the same text with and without Buffer, which a browser lacks', () => {
  const bytes = Uint8Array.from({ length: 20_000 }, (_, at) => at).subarray(3);
  const expected = `<Uint8Array:${bytes.length}:${String.fromCharCode(...bytes)}>`;
  expect(keyText([bytes], '', true)).toBe(expected);
  const descriptor = Object.getOwnPropertyDescriptor(globalThis, 'Buffer')!;
  Object.defineProperty(globalThis, 'Buffer', { value: undefined, configurable: true });
  try {
    expect(keyText([bytes], '', true)).toBe(expected);
  } finally {
    Object.defineProperty(globalThis, 'Buffer', descriptor);
  }
});

test('long text is not confused with its pieces, its start, or a key whose text it spells', () => {
  const [service, text, list] = [cachedOver(), 'x'.repeat(18_432), [...Array(5000).keys()]];
  const keys = [[text], [`${text}x`], [text, 'x'], text.match(/.{2048}/g)!, [list], [keyText([list], '')]];
  const all = () => keys.map((args) => service.get(...args));
  expect([...all(), ...all()]).toEqual([1, 2, 3, 4, 5, 6, 1, 2, 3, 4, 5, 6]);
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
