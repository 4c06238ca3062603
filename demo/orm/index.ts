import { registry } from 'proxyweave';
import { meter, openPool } from './database';
import { BatchedBlog, Blog, type User } from './models';

/** Runs one step, and prints what it found and how many queries that took. */
async function step(title: string, work: () => Promise<string>): Promise<void> {
  const before = meter.queries;
  const found = await work();
  const queries = meter.queries - before;
  console.log(`${title}: ${found}, ${queries} ${queries === 1 ? 'query' : 'queries'}`);
}

async function countPosts(users: User[]): Promise<string> {
  const posts = await Promise.all(users.map((user) => user.posts));
  return `${users.length} users, ${posts.flat().length} posts`;
}

/** Users, posts and comments in SQLite, behind a pool, with lazy relations. */
export async function run(): Promise<void> {
  const pool = await openPool();
  try {
    const blog = new Blog(pool.proxy);
    let users: User[] = [];

    console.log('Relations load on first use');
    await step('  All users', async () => `${(users = await blog.users()).length} users`);
    const user = users[6]!;
    const titles = async (): Promise<string> => (await user.posts).map((post) => post.title).join('; ');
    await step(`  Posts of ${user.name}`, titles);
    await step('  The same again', titles);
    await step('  Comments on the first', async () => {
      const [post] = await user.posts;
      return (await post!.comments).map((comment) => comment.text).join('; ');
    });

    console.log("\nEvery user's posts");
    await step('  Without @Batched', async () => countPosts(await blog.users()));
    await step('  With @Batched', async () => countPosts(await new BatchedBlog(pool.proxy).users()));

    const { executions, total } = registry.stats(pool, 'use');
    console.log(`\nThe pool lent its ${total} connections ${executions} times, for ${meter.queries} queries.`);
  } finally {
    await pool.close();
  }
}
