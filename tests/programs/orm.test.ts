import { runDemo } from '../support/run-demo';

test('the orm demo loads relations on first use, and batches 101 queries into 2', () => {
  const { status, stdout, stderr } = runDemo('orm');
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  const titles = 'Post 1 by User 7; Post 2 by User 7; Post 3 by User 7';
  expect(stdout.split('\n').map((line) => line.trim())).toEqual(
    expect.arrayContaining([
      'All users: 100 users, 1 query',
      `Posts of User 7: ${titles}, 1 query`,
      `The same again: ${titles}, 0 queries`,
      'Comments on the first: Praise on post 19; A question on post 19, 1 query',
      'Without @Batched: 100 users, 300 posts, 101 queries',
      'With @Batched: 100 users, 300 posts, 2 queries',
      'The pool lent its 4 connections 106 times, for 106 queries.',
    ]),
  );
});
