import { list } from '../harness/report';
import type { Section, Subject } from '../harness/section';

// NestJS is slow to load, so only the processes that use it do.
const subject =
  (app: 'plain' | 'intercepted' | 'cached' | 'guarded'): Subject =>
  async () => {
    const apps = await import('../nest/apps.js');
    const { timeRequests } = await import('../nest/requests.js');
    return timeRequests(apps[app](), app === 'plain' ? 'request' : 'key');
  };

export const section: Section = {
  title: 'A whole NestJS request',
  note:
    'CPU time for a GET on the Express adapter over 16 loopback connections, a bare client included. The method does ' +
    'no work, so a cache can only add to it. `cached` has `@Cached`. `cached-guarded-logged` also has a role guard, ' +
    '`@Logged`, `ProxyweaveModule` and `strict`, and so an entry for each user.',
  table: list('µs a request'),
  rows: [
    {
      id: 'request',
      label: '`GET /users/:id`',
      base: 'undecorated',
      subjects: {
        undecorated: subject('plain'),
        cached: subject('cached'),
        'cached-guarded-logged': subject('guarded'),
        'nest-cache-interceptor': subject('intercepted'),
      },
    },
  ],
};
