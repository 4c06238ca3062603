import { Lazy } from 'proxyweave';
import type { Pooled } from 'proxyweave/pool';
import { Batched } from 'proxyweave/resilience';
import type { Connection } from './database';

export class User {
  constructor(
    private readonly blog: Blog,
    readonly id: number,
    readonly name: string,
  ) {}

  @Lazy
  get posts(): Promise<Post[]> {
    return this.blog.postsOf(this.id);
  }
}

export class Post {
  constructor(
    private readonly blog: Blog,
    readonly id: number,
    readonly userId: number,
    readonly title: string,
  ) {}

  @Lazy
  get comments(): Promise<Comment[]> {
    return this.blog.commentsOn(this.id);
  }
}

export interface Comment {
  readonly postId: number;
  readonly text: string;
}

export class Blog {
  constructor(private readonly db: Pooled<Connection>) {}

  async users(): Promise<User[]> {
    const rows = await this.db.query<Pick<User, 'id' | 'name'>>('select id, name from users order by id');
    return rows.map(({ id, name }) => new User(this, id, name));
  }

  async postsOf(userId: number): Promise<Post[]> {
    return (await this.postsOfEach([userId]))[0]!;
  }

  async postsOfEach(userIds: number[]): Promise<Post[][]> {
    const sql = `select * from posts where userId in (${userIds.map(() => '?').join()}) order by id`;
    const rows = await this.db.query<Pick<Post, 'id' | 'userId' | 'title'>>(sql, userIds);
    const posts = rows.map(({ id, userId, title }) => new Post(this, id, userId, title));
    return userIds.map((id) => posts.filter((post) => post.userId === id));
  }

  commentsOn(postId: number): Promise<Comment[]> {
    return this.db.query<Comment>('select postId, text from comments where postId = ? order by id', [postId]);
  }
}

/** The same blog, with one decorator more. */
export class BatchedBlog extends Blog {
  @Batched({ via: 'postsOfEach' })
  override postsOf(userId: number): Promise<Post[]> {
    return super.postsOf(userId);
  }
}
