export { byIdentity } from './identity';
export { keyBy } from './key-by';
