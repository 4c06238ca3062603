import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { compileRelease, hasRelease } from '../redis/release';
import { Deployment, describeWithRedis, eventually } from '../support/redis';

jest.setTimeout(120_000);

const IDS = [0, 1, 2, 3];

describeWithRedis('a rolling deployment that changes the shape of a result', () => {
  const redis = new Deployment();
  const children: ChildProcess[] = [];
  beforeAll(() => redis.start());
  afterAll(() => {
    for (const child of children) child.kill('SIGKILL');
    return redis.stop();
  });

  async function start(entry: string, shape: string, version?: string | number) {
    const settings = JSON.stringify({ entry, shape, version, port: redis.port, seed: children.length + 1 });
    const child = fork(join(__dirname, 'workers/rolling-worker.cjs'), [settings], { execArgv: [] });
    children.push(child);
    await once(child, 'message');
    return async (...job: unknown[]) => (child.send(job), (await once(child, 'message'))[0][0]);
  }

  if (!hasRelease())
    process.stderr.write("Skipped the rolling deployment: this checkout lacks the last release's commit.\n");
  (hasRelease() ? test : test.skip)('gives no process another shape or an evicted value', async () => {
    const released = await start(compileRelease(), 'list');
    const [unversioned, second] = [await start('proxyweave', 'list'), await start('proxyweave', 'record', 2)];
    const [third, thirdToo] = [
      await start('proxyweave', 'instance', 'v3'),
      await start('proxyweave', 'instance', 'v3'),
    ];
    const fleet = [released, unversioned, second, third, thirdToo];

    // Processes of one version share entries, in both directions with the release.
    for (const ask of [released, unversioned, second, third, thirdToo]) await ask('read', [0]);
    for (const ask of [unversioned, released]) await ask('read', [1]);
    expect(await Promise.all(fleet.map((ask) => ask('loads')))).toEqual([1, 1, 1, 1, 0]);

    for (let round = 0; round < 12; round++) {
      // Each works alone in turn too, so that no other's write can hide an eviction that reached nobody.
      const workers = round % 2 === 0 ? fleet : [fleet[(round >> 1) % fleet.length]!];
      await Promise.all(workers.map((ask) => ask('work', IDS.length, 12)));
      const revisions = (await redis.nodes[0]!.mget(IDS.map((id) => `database:${id}`))).map(Number);
      const expected = revisions.flatMap((revision) => [revision, revision]);
      for (const ask of fleet) await eventually(async () => expect(await ask('read', IDS)).toEqual(expected), 5000);
    }
    expect(await Promise.all(fleet.map((ask) => ask('faults')))).toEqual(fleet.map(() => []));
  });
});
