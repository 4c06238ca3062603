import { show } from '../../base/text';
import type { Callable } from '../../base/values';
import { fromJson } from '../../codec/read';
import { toJson } from '../../codec/write';
import { report } from '../../runtime/settings';
import { type Exposure, findExposure } from './exposed';
import { faultFor } from './faults';
import { type Call, type Outcome, standard } from './protocol';

/** How the values of one HTTP request and its reply are written. */
export type Encoding = 'typed' | 'plain';

// Spreading more than about 100,000 overflows the stack.
const MAX_ARGUMENTS = 1000;

/** The arguments that `params` stands for, or what is wrong with it. */
function argumentsFor(params: object, { params: names }: Exposure, encoding: Encoding): unknown[] | string {
  let values: unknown = params;
  try {
    if (encoding === 'typed') values = fromJson(params);
  } catch (error) {
    return (error as Error).message;
  }
  if (Array.isArray(values)) {
    return values.length > MAX_ARGUMENTS ? `There are more than ${MAX_ARGUMENTS}. Send them as one array.` : values;
  }
  if (names === undefined) return [values];
  const given = new Map<string, unknown>(Object.entries(values ?? {}));
  const unknown = [...given.keys()].find((name) => !names.includes(name));
  if (unknown !== undefined) return `There is no parameter ${show(unknown)}. The names are: ${names.join(', ')}.`;
  // Cut short as a call by position would be, so that the two share a cache entry.
  return names.slice(0, names.findLastIndex((name) => given.has(name)) + 1).map((name) => given.get(name));
}

/** What the client may know of an error. One that it may not know, or won't be told, goes to `onError`. */
export function failure(error: unknown, name: string, call: Call, encoding: Encoding): Outcome {
  let fault;
  try {
    fault = faultFor(error);
    if (fault !== undefined) fault = { ...fault, data: toJson(fault.data, encoding, 'error') };
  } catch (problem) {
    fault = undefined;
    report(problem, name);
  }
  if (fault === undefined || call.id === undefined) report(error, name);
  return fault === undefined ? standard('internal') : { error: fault };
}

/** Runs one call on the service. It never rejects. */
export async function dispatch(service: object, call: Call, encoding: Encoding): Promise<Outcome> {
  let name = 'serve';
  try {
    const exposure = findExposure(service, call.method);
    if (exposure === undefined) return standard('method');
    name = exposure.name;
    const args = argumentsFor(call.params ?? [], exposure, encoding);
    if (typeof args === 'string') return standard('params', args);
    const result: unknown = await Reflect.apply(Reflect.get(service, call.method) as Callable, service, args);
    return { result: call.id === undefined ? null : (toJson(result, encoding, 'result') ?? null) };
  } catch (error) {
    return failure(error, name, call, encoding);
  }
}
