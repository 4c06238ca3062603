import { isObject, isPlainObject, tagOf } from '../base/values';

type Fields = Record<string, unknown>;

/** What is used here of a Mongoose document. */
interface Document extends Fields {
  readonly _doc: Fields;
  readonly $__: Fields;
  readonly $__isNested?: boolean;
  readonly $isSubdocument?: boolean;
  readonly schema: { base: { Types: { Buffer(bytes: unknown, place: [path: string, parent: object]): Fields } } };
  $clone(): Document;
  ownerDocument(): Document;
  toObject(): object;
}

/** What is used here of a Mongoose array. */
type List = Fields & { readonly $path: (this: object) => string };

/** True for a Mongoose document or subdocument. */
export function isDocument(value: unknown): value is Document {
  return isObject(value) && '$__' in value && typeof Reflect.get(value, '$clone') === 'function';
}

/**
 * Copies a document by its own means, so that changes to the copy are tracked, and tracked on the copy alone. It is
 * part of a deep copy, which `copyOf` goes on with. `copies` has the copies so far, by their originals.
 */
export function copyDocument(
  document: Document,
  copyOf: (value: unknown) => unknown,
  copies: Map<object, unknown>,
): unknown {
  /**
   * Puts back what `$clone` loses: it turns a Buffer into a `Binary`, a populated list into ids, and runs a list's
   * setters again. `made` is what it gave for `original`, at `path` of `owner`.
   */
  function restore(original: unknown, made: unknown, path: string, owner: Document): unknown {
    if (!isObject(original)) return original;
    const at = (key: unknown, item: unknown, madeItem: unknown): unknown =>
      restore(item, madeItem, `${path}${path && '.'}${String(key)}`, owner);
    const { isMongooseBuffer, __array: items, _subtype } = original as Fields;
    if (isDocument(original)) return isDocument(made) ? complete(original, made) : copyOf(original);
    if (isMongooseBuffer) return Object.assign(owner.schema.base.Types.Buffer(original, [path, owner]), { _subtype });
    if (Array.isArray(items) && Array.isArray(made)) {
      // `$clone` gives a list in a list its parent's path. The path's symbol is private, and only `$path` reads it.
      const { $path } = original as List;
      (made as unknown as List)[$path.call(new Proxy({}, { get: (_, key) => key }))] = $path.call(original);
      const madeItems = (Reflect.get(made, '__array') ?? made) as unknown[];
      items.forEach((item, index) => (madeItems[index] = at(index, item, madeItems[index])));
    } else if ('$isMongooseMap' in original && tagOf(made) === 'Map') {
      const get = (key: unknown): unknown => Map.prototype.get.call(made, key);
      Map.prototype.forEach.call(original, (item, key) => Map.prototype.set.call(made, key, at(key, item, get(key))));
    } else if (isPlainObject(original) && isObject(made)) {
      for (const key of Object.keys(made))
        (made as Fields)[key] = at(key, (original as Fields)[key], (made as Fields)[key]);
    } else {
      return copyOf(original);
    }
    return made;
  }

  function complete(original: Document, copy: Document): Document {
    copies.set(original, copy);
    // `$clone` makes plain data of these links, or shares them. Mongoose makes them again when it needs them.
    for (const link of ['ownerDocument', 'getters', 'pathsToScopes', 'emitter']) copy.$__[link] &&= undefined;
    copy.$__.parent &&= copies.get(original.$__.parent as object);
    restore(original._doc, copy._doc, '', copy);
    // Populated virtuals, and whatever the application has put on the document. The rest is Mongoose's own wiring.
    for (const key of Object.keys(original)) {
      const isData = key === '$$populatedVirtuals' || (!(key in copy) && !/^(\$|__)/.test(key));
      if (isData) copy[key] = copyOf(original[key]);
    }
    return copy;
  }

  if (document.$__isNested) return copyOf(document.toObject());
  const owner = document.$isSubdocument ? document.ownerDocument() : document;
  // A subdocument is saved through its owner, whose copy has a copy of it.
  if (owner !== document) copyOf(owner);
  return copies.get(document) ?? complete(document, document.$clone());
}
