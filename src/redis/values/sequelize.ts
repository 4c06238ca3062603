import { type Conversion, isReserved } from '../../codec/graph-format';

// A row of Sequelize holds the options of its query, with classes, functions and SQL in them, so its fields can't be
// stored as they are. These are the parts of Sequelize 6 that we use.

interface Include {
  readonly as: string;
  readonly association?: { readonly target?: Model };
  readonly originalAttributes?: readonly unknown[];
  readonly required?: boolean;
  readonly include?: readonly Include[];
  readonly through?: { readonly where?: unknown; readonly attributes?: readonly unknown[] };
  readonly [option: string]: unknown;
}

interface Options {
  attributes?: readonly unknown[] | undefined;
  include?: readonly Include[];
  includeNames?: readonly string[];
  includeMap?: Record<string, object>;
}

interface Row {
  dataValues: Record<string, unknown>;
  _previousDataValues: Record<string, unknown>;
  _changed: Set<string>;
  _options: Options;
  isNewRecord: boolean;
}

interface Model {
  readonly associations: Record<string, { readonly target: Model }>;
  readonly rawAttributes: Record<string, unknown>;
  build(values: object, options: object): Row;
}

/** A relation that `reload` is to load again, by names alone. */
type Relation = [name: string, columns: readonly unknown[] | null, required: boolean, inner: Relation[]];

interface Data {
  readonly values: Record<string, unknown>;
  /** The fields that have been changed since loading, with what they were. */
  readonly changed: [string, unknown][];
  /** The row's other fields: its relations, and whatever the application has put there. */
  readonly fields: Record<string, unknown>;
  /** JSON of the columns, the names of all loaded relations, and the list of `Relation`. Rows of one query share it. */
  readonly query: string;
}

const REBUILT = new Set(['dataValues', '_previousDataValues', '_changed', '_options']);
const FILTERS = ['where', 'on', 'limit', 'order', 'having', '_pseudo'];

const isModel = (Class: object): Class is Model =>
  ['build', 'findAll', 'belongsToMany'].every((name) => typeof Reflect.get(Class, name) === 'function');

const hasColumns = ({ rawAttributes }: Model, columns: readonly unknown[] | null | undefined): boolean =>
  (columns ?? []).every((column) => typeof column === 'string' && Object.hasOwn(rawAttributes, column));

/** Stored text never becomes SQL, so a relation that was filtered or computed is left as it is by `reload`. */
function relationsIn(includes: readonly Include[] = []): Relation[] {
  return includes.flatMap((include): Relation[] => {
    const { as, association, originalAttributes = null, required = false, through } = include;
    const isFiltered = FILTERS.some((option) => include[option]) || through?.where !== undefined;
    if (isFiltered || !association?.target || !hasColumns(association.target, originalAttributes)) return [];
    return [[as, originalAttributes, required, relationsIn(include.include)]];
  });
}

function includesFor({ associations }: Model, relations: readonly Relation[]): object[] {
  return relations.map(([name, columns, required, inner]) => {
    const association = Object.hasOwn(associations, name) ? associations[name] : undefined;
    if (!association || !hasColumns(association.target, columns)) throw new TypeError('The model has changed.');
    const include = includesFor(association.target, inner);
    return { association, required: required === true, include, ...(columns && { attributes: [...columns] }) };
  });
}

function optionsFor(model: Model, query: string): object {
  const [attributes, includeNames, relations] = JSON.parse(query) as [string[] | null, string[], Relation[]];
  const built = model.build({}, { raw: true, isNewRecord: false, include: includesFor(model, relations) })._options;
  const { include = [], includeMap = {} } = built;
  // `set` looks every loaded relation up here. The row of a join table is one too, and has no association.
  for (const name of includeNames) {
    const association = model.associations[name] ?? { isSingleAssociation: true };
    if (!(name in includeMap)) includeMap[name] = { association, model: model.associations[name]?.target };
  }
  const included = includeNames.length > 0 && { include, includeNames, includeMap, includeValidated: true };
  return { raw: true, isNewRecord: false, ...(attributes && { attributes }), ...included };
}

function write(instance: object): Data {
  const { dataValues, _previousDataValues: previous, _changed: changed, _options: options } = instance as Row;
  return {
    values: dataValues,
    changed: Array.from(changed, (key) => [key, previous[key]]),
    fields: Object.fromEntries(Object.entries(instance).filter(([key]) => !REBUILT.has(key))),
    query: JSON.stringify([options.attributes ?? null, options.includeNames ?? [], relationsIn(options.include)]),
  };
}

/** How a Sequelize model's rows are stored; `undefined` for any other class. */
export function sequelizeConversion(Class: object): Conversion | undefined {
  if (!isModel(Class)) return undefined;
  let last: { query: string; options: object } | undefined;

  function read(data: unknown): Row {
    const { values, changed, fields, query } = data as Data;
    if (last?.query !== query) last = { query, options: optionsFor(Class as Model, query) };
    const row = (Class as Model).build({}, last.options);
    row.dataValues = { ...values };
    row._previousDataValues = { ...values, ...Object.fromEntries(changed) };
    row._changed = new Set(changed.map(([key]) => key));
    for (const [key, value] of Object.entries(fields)) {
      if (REBUILT.has(key) || isReserved(key)) throw new TypeError(`A row can't be given the field ${key}.`);
      Object.defineProperty(row, key, { value, writable: true, enumerable: true, configurable: true });
    }
    return row;
  }
  return { write, read };
}

/** True for the prototype of the subclass that `Model.scope()` makes. One of `Model.schema()` has another table. */
export function isSequelizeScope(prototype: object): boolean {
  const Class: unknown = Reflect.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  return typeof Class === 'function' && Object.hasOwn(Class, 'scoped') && isModel(Class);
}
