import { shared } from '../../runtime/copies';
import { settings } from '../../runtime/settings';

/** Warns once in a process. It is called for requests, and not at set-up, since `configure` may come later than that. */
export function warnUnlessStrictIsSet(): void {
  if (settings.strict !== undefined) return;
  const warning = shared('strict warning', () => ({ given: false }));
  if (warning.given) return;
  warning.given = true;
  console.warn(
    'proxyweave: `strict` was never set, so a cached value is shared between users unless its body reads the ' +
      'principal. Call configure({ strict: true }) at start-up, or configure({ strict: false }) to keep it so.',
  );
}
