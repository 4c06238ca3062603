import { ProxyweaveError } from './errors';

/**
 * Loads an optional peer for a subpath such as `'otel'`, and says what to install if it is missing. `load` holds the
 * `require` call itself, so that bundlers can see it.
 */
export function requirePeer<T>(packageName: string, subpath: string, load: () => T): T {
  try {
    return load();
  } catch (cause) {
    const { code, message } = Object(cause) as Partial<NodeJS.ErrnoException>;
    // A peer that is there but broken keeps its own error. The lines after the first list who asked for the module.
    if (code !== 'MODULE_NOT_FOUND' || !String(message).split('\n')[0]!.includes(`'${packageName}'`)) throw cause;
    throw new ProxyweaveError(
      'MISSING_PEER',
      `proxyweave/${subpath} needs the package ${packageName}, which isn't installed. Run: npm install ${packageName}`,
      { cause },
    );
  }
}
