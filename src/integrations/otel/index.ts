export { instrument, type InstrumentOptions } from './instrument';
export { Traced, type TracedOptions } from './traced';
