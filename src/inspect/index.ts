export { type HistoryOptions, startHistory } from './start';
export { inspect } from './inspect';
export type { InspectedCall, InspectedEntry, InspectedEviction, Inspection, MissReason } from './inspection';
export { inspector, type InspectorHandler, type InspectorOptions } from './page/inspector';
