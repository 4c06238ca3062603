export { Logged, type LoggedOptions } from './logged';
