import { shared } from '../runtime/copies';

/** `isOn` while code runs whose work can't reach a result. */
export const muting = /* @__PURE__ */ shared('muting', () => ({ isOn: false }));

/** Runs code whose work can't reach a result, such as a logger. A load that it starts still keeps its own record. */
export function unrecorded<T, Argument = undefined>(body: (argument: Argument) => T, argument?: Argument): T {
  const { isOn } = muting;
  muting.isOn = true;
  try {
    return body(argument!);
  } finally {
    muting.isOn = isOn;
  }
}
