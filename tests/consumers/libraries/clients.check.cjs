const assert = require('node:assert/strict');
const { test } = require('node:test');
const { createClient } = require('@supabase/supabase-js');
const { OpenAI } = require('openai');
const { Cached, configure, Evicts, weave } = require('proxyweave');
const { isTransient, Retry } = require('proxyweave/resilience');
const { startHttp } = require('./servers.cjs');
const { useReports } = require('./setup.cjs');

const reports = useReports();

/** A local server that answers with these statuses in turn, and then with 200. `seen` lists its requests. */
async function serve(t, ...statuses) {
  const seen = [];
  const { url, stop } = await startHttp((request, response) => {
    seen.push(`${request.method} ${request.url}`);
    const status = statuses.shift() ?? 200;
    response.writeHead(status, { 'content-type': 'application/json' });
    response.end(JSON.stringify(status === 200 ? [{ id: seen.length }] : { message: 'down' }));
  });
  t.after(stop);
  return { url, seen };
}

function usersAt(url, cached) {
  const supabase = createClient(url, 'local', { auth: { persistSession: false, autoRefreshToken: false } });
  class Users {
    all() {
      return supabase.from('users').select();
    }
    allOrThrow() {
      return supabase.from('users').select().throwOnError();
    }
    remove() {
      return supabase.from('users').delete();
    }
  }
  return new (weave(Users, { all: [cached], allOrThrow: [Cached()], remove: [Evicts({ method: 'all' })] }))();
}

test("supabase's { error } is a value, and is kept", async (t) => {
  const users = usersAt((await serve(t, 500)).url, Cached());
  assert.deepEqual([(await users.all()).status, (await users.all()).status], [500, 500]);
});

test('with `when`, or throwOnError(), only its success is kept', async (t) => {
  const { url, seen } = await serve(t, 500, 200, 500);
  const users = usersAt(url, Cached({ when: ({ error }) => !error }));
  assert.deepEqual(
    [(await users.all()).status, (await users.all()).data, (await users.all()).data],
    [500, [{ id: 2 }], [{ id: 2 }]],
  );
  await assert.rejects(users.allOrThrow(), /down/);
  assert.deepEqual([(await users.allOrThrow()).data, seen.length, reports], [[{ id: 4 }], 4, []]);
});

for (const strict of [false, true]) {
  test(`with strict ${strict}, supabase's builder is sent once, with its filter, and evicts`, async (t) => {
    configure({ strict });
    const { url, seen } = await serve(t);
    const users = usersAt(url, Cached({ per: 'everyone' }));
    await users.all();
    await users.remove().eq('id', 1);
    await users.all();
    const read = 'GET /rest/v1/users?select=*';
    assert.deepEqual([seen, reports], [[read, 'DELETE /rest/v1/users?id=eq.1', read], []]);
  });

  test(`with strict ${strict}, OpenAI's promise keeps its methods under @Evicts, and evicts unawaited`, async (t) => {
    configure({ strict });
    const { url, seen } = await serve(t);
    const client = new OpenAI({ baseURL: url, apiKey: 'local', maxRetries: 0 });
    class Files {
      requests() {
        return seen.length;
      }
      remove() {
        return client.files.delete('a');
      }
    }
    const files = new (weave(Files, {
      requests: [Cached({ per: 'everyone' })],
      remove: [Evicts({ method: 'requests' })],
    }))();
    files.requests();
    assert.deepEqual([await (await files.remove().asResponse()).json(), files.requests()], [[{ id: 1 }], 1]);
    assert.deepEqual([(await files.remove().withResponse()).data, files.requests()], [[{ id: 2 }], 2]);
    void files.remove();
    while (files.requests() < 3) await new Promise((resolve) => setTimeout(resolve, 5));
    assert.deepEqual([seen.length, reports], [3, []]);
  });
}

test("isTransient has OpenAI's 503 retried, and not its 404", async (t) => {
  const { url, seen } = await serve(t, 503, 404);
  const client = new OpenAI({ baseURL: url, apiKey: 'local', maxRetries: 0 });
  class Files {
    find() {
      return client.files.retrieve('a');
    }
  }
  const files = new (weave(Files, { find: [Retry({ delay: 0, when: isTransient })] }))();
  await assert.rejects(files.find(), { status: 404 });
  assert.equal(seen.length, 2);
});
