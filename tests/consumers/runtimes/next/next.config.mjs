import { join } from 'node:path';

const root = join(import.meta.dirname, '..');

export default {
  turbopack: { root },
  outputFileTracingRoot: root,
  // The README's example uses Jest's globals, whose types aren't installed here.
  typescript: { ignoreBuildErrors: true },
  // `agentUpgrade` would ask the network for a newer Next.js.
  experimental: { agentUpgrade: false, cpus: 1 },
};
