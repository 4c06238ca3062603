import { requirePeer } from '../../base/peer';

type Rxjs = typeof import('rxjs');

/** The application's own copy, so that its operators and `instanceof` know our Observables. */
// eslint-disable-next-line @typescript-eslint/no-require-imports -- a failed `import` can't be caught
export const rxjs: Rxjs = requirePeer('rxjs', 'rxjs', () => require('rxjs') as Rxjs);
