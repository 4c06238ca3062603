import { ObjectId } from 'bson';
import mongoose, { Schema } from 'mongoose';
import { cachedOver } from '../aspects/cached/support';

const ref = { type: Schema.Types.ObjectId, ref: 'User' };
const User = mongoose.model('User', new Schema({ name: String }, { autoCreate: false, autoIndex: false }));
const schema = new Schema(
  {
    tags: [String],
    grid: [[Number]],
    shelves: [[{ item: String }]],
    shouted: [{ type: String, set: (text: string) => `${text}!` }],
    lines: [{ item: String, notes: [String] }],
    address: new Schema({ city: String }),
    meta: { labels: [String] },
    prices: { type: Map, of: Number },
    bytes: Buffer,
    owner: ref,
    readers: [ref],
  },
  { autoCreate: false, autoIndex: false },
);
schema.virtual('fans', { ref: 'User', localField: 'tags', foreignField: 'name' });
const Order = mongoose.model('Order', schema);

const _id = 'a'.repeat(24);
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- populated paths and virtuals aren't in the schema's type
type Loaded = any;

/** An order as a query with `populate` gives it. */
function load(): Loaded {
  const user = () => ({ _id, name: 'ann' });
  const row = {
    _id,
    tags: ['x'],
    grid: [[1]],
    shelves: [[{ _id, item: 'tea' }]],
    shouted: ['a!'],
    lines: [{ _id, item: 'tea', notes: [] }],
    address: { _id, city: 'Oslo' },
    meta: { labels: [] },
    prices: { tea: 1 },
    bytes: Buffer.from('ab'),
    owner: user(),
    readers: [user()],
  };
  return Object.assign(Order.hydrate(row, undefined, { hydratedPopulatedDocs: true }), {
    fans: [User.hydrate(user())],
  });
}

describe('copy: true on a Mongoose document', () => {
  test.each<[string, (order: Loaded) => unknown]>([
    ['a list', (order) => order.tags.push('y')],
    ['a list in a list', (order) => order.grid[0].push(2)],
    ['a list of subdocuments in a list', (order) => order.shelves[0].push({ _id, item: 'jam' })],
    ['a subdocument in a list', (order) => order.lines[0].notes.push('hot')],
    ['a list of subdocuments', (order) => order.lines[0].deleteOne()],
    ['a lone subdocument', (order) => (order.address.city = 'Rome')],
    ['a nested path', (order) => order.meta.labels.push('new')],
    ['a Map', (order) => order.prices.set('jam', 2)],
    ['a Buffer', (order) => order.bytes.write('z')],
    ['a populated document', (order) => (order.owner.name = 'bob')],
    ['a populated list', (order) => (order.readers[0].name = 'bob')],
    ['a populated virtual', (order) => (order.fans[0].name = 'bob')],
  ])('tracks a change to %s, on that copy alone', (_, change) => {
    const state = (order: Loaded) =>
      JSON.stringify([order, order.owner, order.readers[0], order.fans[0]].map((one) => [one, one.getChanges()]));
    const service = cachedOver({ copy: true }, () => {
      const order = load();
      // Reading a document makes Mongoose keep links into it.
      void [order.meta.labels, order.address.ownerDocument()];
      return order;
    });
    const [copy, uncached] = [service.get(), load()];
    change(copy);
    change(uncached);
    expect(state(copy)).toBe(state(uncached));
    expect(state(copy)).not.toBe(state(load()));
    expect(state(service.get())).toBe(state(load()));
  });

  test('reaches documents inside other data, and keeps a subdocument with its owner', () => {
    const { line, page } = cachedOver({ copy: true }, () => {
      const order = load();
      return { line: order.lines[0], page: [order] };
    }).get();
    line.item = 'jam';
    expect([page[0] instanceof Order, page[0].isNew]).toEqual([true, false]);
    expect(page[0].getChanges().$set).toEqual({ 'lines.0.item': 'jam' });
  });

  test('keeps ObjectIds valid', () => {
    const [id, order] = cachedOver({ copy: true }, () => [new ObjectId(_id), load()]).get();
    expect([id.toHexString(), ObjectId.isValid(id), order._id.equals(id)]).toEqual([_id, true, true]);
  });
});
