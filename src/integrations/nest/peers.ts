import { requirePeer } from '../../base/peer';

type Common = typeof import('@nestjs/common');
type Core = typeof import('@nestjs/core');
type Rx = typeof import('rxjs');

/* eslint-disable @typescript-eslint/no-require-imports -- an import can't say what to install */

/** The application's `@nestjs/common`. */
export const common: Common = requirePeer('@nestjs/common', 'nest', () => require('@nestjs/common') as Common);

/** The application's `@nestjs/core`. */
export const core: Core = requirePeer('@nestjs/core', 'nest', () => require('@nestjs/core') as Core);

/** The application's RxJS, which Nest itself needs. */
export const rx: Rx = requirePeer('rxjs', 'nest', () => require('rxjs') as Rx);
