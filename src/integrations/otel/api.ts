/** The application's own copy of the OpenTelemetry API. */
export * as api from '@opentelemetry/api';

/** The instrumentation scope of our meter and tracer. */
export const SCOPE = 'proxyweave';
