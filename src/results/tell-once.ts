import { ProxyweaveError } from '../base/errors';
import { beforeReset } from '../registry/caches';
import { report } from '../runtime/settings';

const told = /* @__PURE__ */ new Set<string>();
const forget = (): void => told.clear();

/** Tells `onError` of a problem with a member's results, once for each code until the registry is reset. */
export function tellOnce(code: string, member: string, message: string): void {
  if (told.has(code + member)) return;
  told.add(code + member);
  beforeReset.add(forget);
  report(new ProxyweaveError(code, message), member);
}
