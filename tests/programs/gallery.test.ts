import { runDemo } from '../support/run-demo';

test('the gallery demo decodes only the pages that it shows, and keeps only the visible one', () => {
  const { status, stdout, stderr } = runDemo('gallery');
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  expect(stdout).toMatch(/^Opened 50000 images in \d+ ms$/m);
  expect(stdout).toContain('Listed 50000 names: 0 decoded');
  expect(stdout.match(/^Page .*/gm)).toEqual([
    'Page 1, from photo-00001.png: 20 thumbnails, 20 decoded, 20 in memory',
    'Page 2, from photo-00021.png: 20 thumbnails, 20 decoded, 20 in memory',
    'Page 3, from photo-00041.png: 20 thumbnails, 20 decoded, 20 in memory',
    'Page 1, from photo-00001.png: 20 thumbnails, 0 decoded, 0 in memory',
    'Page 2500, from photo-49981.png: 20 thumbnails, 20 decoded, 20 in memory',
  ]);
  expect(stdout).toContain('Images decoded: 80 of 50000');
  expect(stdout).toContain('Thumbnails: 80 made, 20 from the cache');
  const [, used, eager] = /^Memory: (\d+) MB; all the pixels would take (\d+) MB$/m.exec(stdout)!;
  expect(Number(used)).toBeLessThan(Number(eager) / 10);
});
