import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isLoaded, registry, unload } from 'proxyweave';
import { effect } from 'proxyweave/reactive';
import { generateFiles, SIZE } from './files';
import { Gallery, type Image, meter, PAGE_SIZE } from './gallery';

const COUNT = 50_000;

const megabytes = (bytes: number): string => `${Math.round(bytes / 2 ** 20)} MB`;

function browse(folder: string): void {
  const start = performance.now();
  const gallery = new Gallery(folder);
  console.log(`Opened ${gallery.images.length} images in ${Math.round(performance.now() - start)} ms`);
  const names = new Set(gallery.images.map((image) => image.name));
  console.log(`Listed ${names.size} names: ${meter.decoded} decoded\n`);

  // Draws the visible page, now and whenever it changes.
  let onScreen: Image[] = [];
  const stop = effect(() => {
    for (const image of onScreen) unload(image);
    onScreen = gallery.visible;
    const before = meter.decoded;
    const thumbnails = onScreen.map((image) => gallery.thumbnail(image));
    const loaded = gallery.images.filter((image) => isLoaded(image)).length;
    console.log(
      `Page ${gallery.page + 1}, from ${onScreen[0]!.name}: ` +
        `${thumbnails.length} thumbnails, ${meter.decoded - before} decoded, ${loaded} in memory`,
    );
  });
  for (const page of [1, 2, 0, COUNT / PAGE_SIZE - 1]) gallery.page = page;
  stop();

  const { hits, misses } = registry.stats(gallery, 'thumbnail');
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  console.log(`\nImages decoded: ${meter.decoded} of ${gallery.images.length}`);
  console.log(`Thumbnails: ${misses} made, ${hits} from the cache`);
  console.log(
    `Memory: ${megabytes(heapUsed + arrayBuffers)}; all the pixels would take ${megabytes(COUNT * SIZE * SIZE * 4)}`,
  );
}

/** A gallery of lazy images over real files, of which only the visible page is decoded. */
export async function run(): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'proxyweave-gallery-'));
  try {
    console.log(`Writing ${COUNT} PNG files to a temporary folder...`);
    generateFiles(folder, COUNT);
    browse(folder);
  } finally {
    rmSync(folder, { recursive: true });
  }
}
