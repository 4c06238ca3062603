import { requirePeer } from '../../base/peer';

type Api = typeof import('@opentelemetry/api');

/** The application's own copy of the OpenTelemetry API. */
// eslint-disable-next-line @typescript-eslint/no-require-imports -- a failed `import` can't be caught
export const api: Api = requirePeer('@opentelemetry/api', 'otel', () => require('@opentelemetry/api') as Api);

/** The instrumentation scope of our meter and tracer. */
export const SCOPE = 'proxyweave';
