export { OnSubscribe } from './on-subscribe';
