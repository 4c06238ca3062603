import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PNG } from 'pngjs';
import { Cached, Lazy } from 'proxyweave';
import { Computed, Reactive } from 'proxyweave/reactive';

export const PAGE_SIZE = 20;

/** How many files have been read and decoded. */
export const meter = { decoded: 0 };

/** Constructing one decodes its file, but `new` only makes a stand-in that knows its name. */
@Lazy({ placeholder: (_folder, name) => ({ name }) })
export class Image {
  readonly #png: PNG;

  constructor(
    folder: string,
    readonly name: string,
  ) {
    this.#png = PNG.sync.read(readFileSync(join(folder, name)));
    meter.decoded++;
  }

  /** A square copy, made of the nearest pixels. */
  shrink(size: number): PNG {
    const { width, height } = this.#png;
    const small = new PNG({ width: size, height: size });
    for (let y = 0; y < size; y++) {
      for (let x = 0; x < size; x++) {
        const from = (Math.floor((y * height) / size) * width + Math.floor((x * width) / size)) * 4;
        this.#png.data.copy(small.data, (y * size + x) * 4, from, from + 4);
      }
    }
    return small;
  }
}

@Reactive
export class Gallery {
  page = 0;
  // Private, since the list never changes and so needn't be observed.
  readonly #images: Image[];

  constructor(folder: string) {
    this.#images = readdirSync(folder)
      .sort()
      .map((name) => new Image(folder, name));
  }

  get images(): readonly Image[] {
    return this.#images;
  }

  @Computed
  get visible(): Image[] {
    return this.#images.slice(this.page * PAGE_SIZE, (this.page + 1) * PAGE_SIZE);
  }

  /** Kept here and not on the image, and following nothing, so that it outlives `unload`. */
  @Cached({ max: 10 * PAGE_SIZE, per: 'everyone', follow: false, key: (image) => image.name })
  thumbnail(image: Image): PNG {
    return image.shrink(16);
  }
}
