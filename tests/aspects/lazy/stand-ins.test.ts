import { inspect } from 'node:util';
import { reactive } from '@vue/reactivity';
import { Cached, isLoaded, lazy, Lazy, preload, proxy, registry, unload } from 'proxyweave';
import { untyped } from '../../weaver/scenery';

const built: string[] = [];
beforeEach(() => (built.length = 0));

@Lazy({ placeholder: (filename) => ({ filename }) })
class Image {
  static readonly format = 'png';
  #views = 0;
  width = 640;
  constructor(readonly filename: string) {
    built.push(filename);
  }
  static open(filename: string) {
    return new Image(filename);
  }
  get views() {
    return this.#views;
  }
  view() {
    this.#views++;
    return this;
  }
  @Cached
  scaled(factor: number) {
    return this.width * factor;
  }
  @Lazy
  get histogram() {
    return [this.width];
  }
}

describe('a lazy class', () => {
  test('runs its constructor once, on first use', () => {
    const image = Image.open('a.png');
    expect(built).toEqual([]);
    expect([image.width, image.view().views]).toEqual([640, 1]);
    expect(built).toEqual(['a.png']);
  });

  test('is built by no instanceof, await, inspection, placeholder or look-up', async () => {
    const image = await Promise.resolve(new Image('a.png'));
    expect(image instanceof Image).toBe(true);
    expect(image.constructor).toBe(Image);
    expect(inspect(image)).toMatch(/Image \(not loaded\).*a\.png/);
    expect([image.filename, 'view' in image, typeof image.view]).toEqual(['a.png', true, 'function']);
    expect(untyped(image).onModuleInit).toBeUndefined();
    expect(image).toHaveStats('scaled', { calls: 0 });
    await registry.evict(image, 'scaled');
    expect(isLoaded(image, 'histogram')).toBe(false);
    expect(built).toEqual([]);
  });

  test.each<[string, (image: Image) => unknown, unknown]>([
    ['a write', (image) => ((image.width = 1), image.scaled(2)), 2],
    ['listing keys', (image) => Object.keys(image).sort(), ['filename', 'width']],
    ['spreading', (image) => ({ ...image }), { filename: 'a.png', width: 640 }],
    ['JSON', (image) => JSON.parse(JSON.stringify(image)), { filename: 'a.png', width: 640 }],
    ['`in`', (image) => 'width' in image, true],
    ['delete', (image) => (delete untyped(image).width, 'width' in image), false],
    ['freezing', (image) => [Object.isFrozen(Object.freeze(image)), image.view().views], [true, 1]],
  ])('is built by %s', (_, use, expected) => {
    expect(use(new Image('a.png'))).toEqual(expected);
    expect(built).toEqual(['a.png']);
  });

  test('answers from the object, not the placeholder, once built', () => {
    const image = new Image('a.png');
    untyped(image).filename = 'b.png';
    expect(image.filename).toBe('b.png');
    expect(inspect(image)).toContain('width: 640');
  });

  test('keeps its name, its statics and the need for `new`', () => {
    expect([Image.name, Image.length, Image.format]).toEqual(['Image', 1, 'png']);
    expect(() => untyped(Image)('a.png')).toThrow("without 'new'");
  });

  test('returns the stand-in from a fluent method, and one function for each method', () => {
    const image = new Image('a.png');
    const { view } = image;
    expect(image.view() === image).toBe(true);
    expect(image.view).toBe(view);
  });

  test('has working aspects, counted under the stand-in', () => {
    const image = new Image('a.png');
    expect([image.scaled(2), image.scaled(2)]).toEqual([1280, 1280]);
    expect(image).toHaveStats('scaled', { hits: 1, size: 1 });
    expect(image.histogram).toBe(image.histogram);
    expect(isLoaded(image, 'histogram')).toBe(true);
  });

  test("builds a subclass at once, unless it's lazy too", () => {
    class Photo extends Image {
      #camera = 'box';
      camera() {
        return this.#camera;
      }
    }
    @Lazy
    class Scan extends Photo {}
    const [photo, scan] = [new Photo('photo'), new Scan('scan')];
    expect([built, isLoaded(photo), scan instanceof Image]).toEqual([['photo'], true, true]);
    expect([photo.camera(), scan.camera(), built]).toEqual(['box', 'box', ['photo', 'scan']]);
  });

  test('calls the method that its constructor installs, from the first call', () => {
    class Base {
      who() {
        return 'prototype';
      }
    }
    @Lazy
    class Child extends Base {
      override who = () => 'field';
    }
    const child = new Child();
    expect([child.who(), child.who()]).toEqual(['field', 'field']);
  });

  test('stays lazy below a class decorator that wraps its constructor', () => {
    @untyped((target: object) => new Proxy(target, {}))
    @Lazy
    class Wrapped extends Image {}
    expect([isLoaded(new Wrapped('a.png')), built]).toEqual([false, []]);
  });

  test('is neither built nor wrapped by a reactive Vue list', () => {
    const image = new Image('a.png');
    expect(reactive([image])[0] === image).toBe(true);
    expect(built).toEqual([]);
  });

  test('can be spied on', () => {
    const image = new Image('a.png');
    const spy = jest.spyOn(image, 'scaled');
    expect(image.scaled(2)).toBe(1280);
    expect(spy).toHaveBeenCalledTimes(1);
    spy.mockRestore();
    expect(image.scaled(3)).toBe(1920);
  });

  test('tries a failed constructor again', () => {
    const connect = jest.fn(() => 'up').mockImplementationOnce(() => untyped(null).x);
    @Lazy
    class Client {
      state = connect();
    }
    const client = new Client();
    expect(() => client.state).toThrow(TypeError);
    expect([isLoaded(client), client.state]).toEqual([false, 'up']);
  });

  test("refuses a placeholder that doesn't return an object", () => {
    @Lazy({ placeholder: untyped(() => {}) })
    class Broken {
      id = 1;
    }
    expect(() => new Broken().id).toThrow('The placeholder of Broken returned undefined');
  });

  test('is controlled by isLoaded, preload and unload', () => {
    const image = new Image('a.png');
    expect(preload(image) === image).toBe(true);
    expect([isLoaded(image), image.view().views]).toEqual([true, 1]);
    unload(image);
    expect([image.filename, isLoaded(image), image.views]).toEqual(['a.png', false, 0]);
    expect(built).toHaveLength(2);
    expect(() => unload({})).toThrow("isn't a lazy stand-in");
    expect(() => unload(Object.freeze(image))).toThrow('frozen');
  });
});

describe('lazy()', () => {
  test('runs its factory on first use, and passes for the object', async () => {
    const factory = jest.fn(() => new Map([['a', 1]]));
    const map = await lazy(factory);
    inspect(map);
    expect(factory).not.toHaveBeenCalled();
    expect([map.get('a'), map.size, [...map], map instanceof Map]).toEqual([1, 1, [['a', 1]], true]);
    expect(factory).toHaveBeenCalledTimes(1);
  });

  test('keeps the identity of functions that are data', () => {
    const listener = () => {};
    expect(lazy(() => ({ listener })).listener).toBe(listener);
  });

  test("reaches its object's members", async () => {
    class Service {
      @Lazy get value() {
        return 1;
      }
      @Cached find() {}
    }
    const service = lazy(() => new Service());
    unload(service, 'value');
    expect([isLoaded(service, 'value'), isLoaded(service)]).toEqual([false, false]);
    expect(preload(service, 'value')).toBe(1);
    await expect(
      registry.evict(
        lazy(() => new Service()),
        'find',
      ),
    ).resolves.toBeUndefined();
  });

  test('is controlled through a proxy() of it', () => {
    const image = new Image('a.png');
    const wrapped = proxy(image, { view: [Cached()] });
    expect(built).toEqual([]);
    expect([wrapped.view().views, isLoaded(wrapped)]).toEqual([1, true]);
    unload(wrapped);
    expect(isLoaded(image)).toBe(false);
  });

  test('says what is wrong with its factory', () => {
    expect(() => lazy(untyped({}))).toThrow('needs a function');
    expect(() => untyped(lazy(async () => ({}))).x).toThrow('returned a promise');
    expect(() => untyped(lazy(untyped(() => 1))).x).toThrow('returned 1');
    const cyclic: { x: number } = lazy(() => ({ x: cyclic.x }));
    expect(() => cyclic.x).toThrow(expect.objectContaining({ code: 'LAZY_CYCLE' }));
  });
});
