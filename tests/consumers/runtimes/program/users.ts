import { AccessDeniedError, Cached, currentPrincipal, Guarded, runAs } from 'proxyweave';
import { Locked, Retry, Timeout } from 'proxyweave/resilience';

const pause = () => new Promise((resolve) => setTimeout(resolve, 1));

class Profiles {
  @Guarded()
  @Cached()
  @Locked()
  @Retry()
  @Timeout('1m')
  async mine() {
    await pause();
    return currentPrincipal()?.id;
  }
}

test('users who ask at once each get their own value', async () => {
  const profiles = new Profiles();
  const ids = ['ada', 'bob', 'cy', 'ada', 'bob'];
  const ask = (id: string) => runAs({ id }, () => pause().then(() => profiles.mine()));
  expect(await Promise.all(ids.map(ask))).toEqual(ids);
  expect(await Promise.all(ids.map(ask))).toEqual(ids);
  await expect(profiles.mine()).rejects.toBeInstanceOf(AccessDeniedError);
});
