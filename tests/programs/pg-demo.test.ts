import { runDemo } from '../support/run-demo';

test('the database demo keeps a page of joins right, and hits where no write reached it', () => {
  const { status, stdout, stderr } = runDemo('database');
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  expect(
    stdout
      .match(/^ {2}(hit|load)/gm)!
      .join('')
      .trim()
      .split(/ +/),
  ).toEqual('load hit hit load load hit load load'.split(' '));
  expect(stdout).toContain('Launch: Write the notes (Ada L.), Tag the release (nobody), Fix the header (Ada L.)');
}, 120_000);
