import { execFileSync } from 'node:child_process';
import { join } from 'node:path';

test("a member that a class's decorator covers takes at most 500 bytes until it is called", () => {
  const output = execFileSync(process.execPath, ['--expose-gc', join(__dirname, 'process/woven-members.cjs')]);
  const shapes = Object.entries(JSON.parse(String(output)) as Record<string, number>);

  expect(shapes).toHaveLength(6);
  expect(shapes.filter(([, bytes]) => !(bytes > 0 && bytes <= 500))).toEqual([]);
}, 120_000);
