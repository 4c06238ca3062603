// Run once a logger is configured: a call that returns, one that throws, and one that is refused.
import { Cached, Guarded, Logged, runAs } from 'proxyweave';

class Orders {
  @Logged({ args: true })
  @Cached()
  find(_query: object) {}

  @Logged({ level: 'error' })
  fail() {
    throw new Error('out of stock');
  }

  @Logged({ level: 'warn' })
  @Guarded({ roles: ['admin'] })
  purge() {}
}

const orders = new Orders();
runAs({ id: 'ada' }, () => {
  orders.find({ note: 'one\ntwo %s', password: 'hunter2' });
  for (const call of [() => orders.fail(), () => orders.purge()]) {
    try {
      call();
    } catch {
      // The log is what counts.
    }
  }
});
