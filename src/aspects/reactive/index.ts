export { Computed } from './computed';
export { effect } from './effect';
export { Reactive } from './reactive';
