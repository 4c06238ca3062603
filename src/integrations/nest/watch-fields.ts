/** Makes a function that says whether a field of `request` has been added or replaced since it was last called, or made. */
export function watchFields(request: object): () => boolean {
  let values: unknown[] = Object.values(request);
  return () => {
    const before = values;
    values = Object.values(request);
    return values.length !== before.length || values.some((value, at) => !Object.is(value, before[at]));
  };
}
