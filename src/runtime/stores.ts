import { ProxyweaveError } from '../base/errors';
import { shared } from './copies';
import { report, settings } from './settings';
import type { Store } from './store';
import { show } from '../base/text';
import { isObject } from '../base/values';

/** The configured store that `member` asks for by name. */
export function storeNamed(name: string, member: string): Store {
  const store = settings.stores?.[name];
  if (store !== undefined) return store;
  const message = `${member} needs the store ${show(name)}, and there is none. Add it with configure({ stores }).`;
  throw new ProxyweaveError('UNKNOWN_STORE', message);
}

const reported = /* @__PURE__ */ shared('reported store failures', () => new WeakSet<object>());

/** Reports a store's failure, unless this very error has been reported, as it has throughout an outage. */
export function reportStoreFailure(error: unknown, name: string): void {
  if (isObject(error) && reported.has(error)) return;
  if (isObject(error)) reported.add(error);
  report(error, name);
}
