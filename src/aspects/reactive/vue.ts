import { requirePeer } from '../../base/peer';

type Vue = typeof import('@vue/reactivity');

/** The application's own copy, so that its components and our classes track one another. */
// eslint-disable-next-line @typescript-eslint/no-require-imports -- a failed `import` can't be caught
export const vue: Vue = requirePeer('@vue/reactivity', 'reactive', () => require('@vue/reactivity') as Vue);
