import { Guarded, runAs } from 'proxyweave';
import { cached, outcome, useSettings } from './support';

// In a file of its own, since it needs a program in which no cache is `per: 'tenant'` yet.
useSettings();

test("the first tenant's cache gives a colleague nothing guarded from an entry that is older than itself", async () => {
  class Payroll {
    @Guarded({ roles: ['admin'] })
    async salaries() {
      return 'secret';
    }
  }
  const ada = { id: 'ada', tenant: 'acme', roles: ['admin'] };
  const bob = { id: 'bob', tenant: 'acme' };
  const report = cached(() => new Payroll().salaries());
  await runAs(ada, () => report.get());
  const page = cached(() => report.get(), { per: 'tenant' });
  const read = (user: typeof bob) => runAs(user, () => outcome(page.get()));
  expect([await read(ada), report.runs, await read(bob)]).toEqual(['secret', 1, 'FORBIDDEN']);
});
