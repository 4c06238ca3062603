// Run after a logger recipe: a call that returns, one that throws, one that is refused, and a failure with no caller.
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

  @Cached({
    when() {
      throw new Error('no verdict');
    },
  })
  count() {}
}

const orders = new Orders();
runAs({ id: 'ada' }, () => {
  orders.find({ note: 'one\ntwo %s', password: 'hunter2' });
  for (const call of [() => orders.fail(), () => orders.purge(), () => orders.count()]) {
    try {
      call();
    } catch {
      // The log is what counts.
    }
  }
});
