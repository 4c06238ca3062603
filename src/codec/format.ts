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

/** How many BigInt keys of one Map or Set may end in the same 64 bits. */
export const MAX_COLLISIONS = 1000;

/** True if filling a Map or Set with these keys would take quadratic time: V8 hashes only a BigInt's last 64 bits. */
export function collide(keys: Iterable<unknown>): boolean {
  let counts: Map<string, number> | undefined;
  for (const key of keys) {
    if (typeof key !== 'bigint') continue;
    const ending = String(BigInt.asUintN(64, key));
    const count = ((counts ??= new Map<string, number>()).get(ending) ?? 0) + 1;
    if (count > MAX_COLLISIONS) return true;
    counts.set(ending, count);
  }
  return false;
}
