import { createRequire } from 'node:module';
import { AccessDeniedError, registry, runAs } from 'proxyweave';
import { Retry } from 'proxyweave/resilience';

const required = createRequire(import.meta.url)('proxyweave');

class Profiles {
  async mine() {
    return required.currentPrincipal().id;
  }
}
required.weave(Profiles, { mine: [required.Guarded(), required.Cached(), Retry()] });

const profiles = new Profiles();
const owners = [];
for (const id of ['ada', 'ada', 'bob']) owners.push(await runAs({ id }, () => profiles.mine()));
const { calls, executions, retries } = registry.stats(profiles, 'mine');
const sameErrors = await profiles.mine().catch((error) => error instanceof AccessDeniedError);
console.log(JSON.stringify({ owners, stats: { calls, executions, retries }, sameErrors }));
