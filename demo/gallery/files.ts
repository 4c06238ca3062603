import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PNG } from 'pngjs';

/** The width and height of every picture. */
export const SIZE = 128;

/** Encoding is the slow part, so the files share this many pictures. */
const PICTURES = 64;

function paint(hue: number): Buffer {
  const png = new PNG({ width: SIZE, height: SIZE });
  for (let y = 0; y < SIZE; y++) {
    for (let x = 0; x < SIZE; x++) png.data.set([hue, x * 2, y * 2, 255], (y * SIZE + x) * 4);
  }
  return PNG.sync.write(png);
}

/** Fills a folder with PNG files. */
export function generateFiles(folder: string, count: number): void {
  const pictures = Array.from({ length: PICTURES }, (_, n) => paint(n * 4));
  for (let n = 0; n < count; n++) {
    writeFileSync(join(folder, `photo-${String(n + 1).padStart(5, '0')}.png`), pictures[n % PICTURES]!);
  }
}
