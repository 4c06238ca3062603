export { type Remote, remote, type RemoteOptions } from './client';
export { RemoteError } from './errors';
export { Exposed, type ExposedOptions } from './exposed';
export { serve, type ServeOptions } from './serve';
