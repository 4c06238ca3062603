/*
 * The format is JSON. An object whose only key starts with `$` stands for a value that JSON lacks:
 *
 *   {"$undefined":null}     {"$number":"NaN"}, "Infinity", "-Infinity" or "-0"     {"$bigint":"-12"}
 *   {"$date":milliseconds since 1970, or null if invalid}     {"$map":[[key,value],...]}     {"$set":[value,...]}
 *   {"$buffer":base64}      {"$bytes":base64} for a Uint8Array     {"$arraybuffer":base64}
 *   {"$bare":{...}} for an object with no prototype     {"$object":{...}} for one that would look like a tag itself
 *
 * Stored text outlives releases: a tag may be added, but none may change.
 */

/** How many arrays, objects, Maps and Sets may lie inside one another. */
export const MAX_DEPTH = 256;

/** The longest BigInt. Converting one takes more than linear time. */
export const MAX_DIGITS = 10_000;

/** True if an object with these keys is read as a tag. */
export function looksLikeTag(keys: readonly string[]): boolean {
  return keys.length === 1 && keys[0]!.startsWith('$');
}
