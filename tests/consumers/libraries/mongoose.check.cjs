const assert = require('node:assert/strict');
const { after, before, beforeEach, test } = require('node:test');
const mongoose = require('mongoose');
const { Cached, configure, Evicts, weave } = require('proxyweave');
const { startMongo } = require('./servers.cjs');
const { useReports } = require('./setup.cjs');

const reports = useReports();
const Note = mongoose.model('Note', new mongoose.Schema({ text: String, price: Number, stars: Number }));
let server;

before(async () => {
  server = await startMongo();
  await mongoose.connect(server.url);
});
beforeEach(async () => {
  await Note.deleteMany();
  await Note.create([
    { text: 'cheap', price: 1, stars: 1 },
    { text: 'good', price: 2, stars: 5 },
  ]);
});
after(async () => {
  await mongoose.disconnect();
  await server?.stop();
});

class Plain {
  first({ sort }) {
    return Note.findOne().sort(sort);
  }
  raise() {
    return Note.updateMany({}, { $inc: { price: 10 } });
  }
}
const Notes = weave(Plain, { first: [Cached({ copy: true, per: 'everyone' })], raise: [Evicts({ method: 'first' })] });
const byText = { sort: { text: 1 } };

test('a cache gives each caller a document, whose save changes the row', async () => {
  const notes = new Notes();
  const [one, two] = [await notes.first(byText), await notes.first(byText)];
  await one.set('text', 'changed').save();
  assert.deepEqual([two.text, await Note.distinct('text'), reports], ['cheap', ['changed', 'good'], []]);
});

test('a sort in another order finds another row', async () => {
  const notes = new Notes();
  const found = [
    await notes.first({ sort: { price: 1, stars: -1 } }),
    await notes.first({ sort: { stars: -1, price: 1 } }),
  ];
  assert.deepEqual(
    found.map(({ text }) => text),
    ['cheap', 'good'],
  );
});

const USES = {
  awaited: [(query) => query, 11],
  'run with exec()': [(query) => query.exec(), 11],
  'cloned, and both are run': [(query) => Promise.all([query.clone(), query]), 21],
};
for (const strict of [false, true]) {
  for (const [name, [use, price]] of Object.entries(USES)) {
    test(`with strict ${strict}, a chained query that is ${name} evicts`, async () => {
      configure({ strict });
      const notes = new Notes();
      const query = notes.raise().where('text').equals('cheap');
      await notes.first(byText);
      await use(query);
      assert.deepEqual(
        [(await notes.first(byText)).price, await Note.distinct('price'), reports],
        [price, [2, price], []],
      );
    });
  }
}

test('a second exec() is refused by Mongoose, as it is undecorated', async () => {
  const query = new Notes().raise();
  await query.exec();
  await assert.rejects(query.exec(), /already executed/);
});
