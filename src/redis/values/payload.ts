import { ProxyweaveError } from '../../base/errors';
import { describeError, show } from '../../base/text';
import { decode, encode } from '../../codec/codec';
import { decodeGraph } from '../../codec/read-graph';
import { encodeGraph } from '../../codec/write-graph';
import type { Serializer } from '../../runtime/store';
import { storableClasses } from './storable';

const BUILT_IN_FIX =
  "Pass each class to storable() from 'proxyweave/redis', with `write` and `read` if its fields aren't plain data. Or return plain data, or give the cache a `serializer` option.";

/** A value with no instance is written as earlier releases read it. */
function builtInPayloadOf(value: unknown): string {
  try {
    return `j ${encode(value)}`;
  } catch (error) {
    const mayBeGraph = error instanceof ProxyweaveError && storableClasses.hasAny();
    const graph = mayBeGraph ? encodeGraph(value, storableClasses) : undefined;
    if (graph === undefined) throw error;
    return `g ${graph}`;
  }
}

/** A result as text, after a letter for its kind: `j` for JSON with tags, `g` for a graph, `c` for a custom serializer's. */
export function payloadOf(value: unknown, serializer: Serializer | undefined): string {
  try {
    if (serializer === undefined) return builtInPayloadOf(value);
    const text: unknown = serializer.stringify(value);
    if (typeof text === 'string' && !/\p{Surrogate}/u.test(text)) return `c ${text}`;
    throw new TypeError(`\`stringify\` returned ${show(text)}, which isn't well-formed text.`);
  } catch (cause) {
    const why = cause instanceof ProxyweaveError ? cause.message : describeError(cause);
    const fix = serializer ? 'Mend the `serializer` option.' : BUILT_IN_FIX;
    throw new ProxyweaveError('NOT_SERIALIZABLE', `The result wasn't stored. ${why} ${fix}`, { cause });
  }
}

/** The result that a text of this kind stands for. It throws if the text can't be read here. */
export function valueOf(kind: string, text: string, serializer: Serializer | undefined): unknown {
  if (kind === 'j') return decode(text);
  return kind === 'g' ? decodeGraph(text, storableClasses) : serializer!.parse(text);
}
