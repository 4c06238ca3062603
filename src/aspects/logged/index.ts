export { logTo, type LogTarget } from './log-to';
export { Logged, type LoggedOptions } from './logged';
