import { DataTypes, Model, Sequelize } from 'sequelize';
import type { Open } from './process';

class Author extends Model {
  declare name: string;
  declare books: Book[];
  declare drafts: Book[];
  declare countBooks: () => Promise<number>;
}

class Book extends Model {
  declare title: string;
  declare tags: Model[];
}

export const open: Open<Author> = async ({ user, ...connection }, storable) => {
  const sequelize = new Sequelize({ dialect: 'postgres', ...connection, username: user, logging: false });
  const shout = {
    type: DataTypes.VIRTUAL,
    get(this: Author) {
      return this.name.toUpperCase();
    },
  };
  const scopes = { public: { attributes: { exclude: ['hash'] } } };
  Author.init({ name: DataTypes.TEXT, hash: DataTypes.TEXT, shout }, { sequelize, scopes });
  Book.init({ title: DataTypes.TEXT, cost: DataTypes.INTEGER, facts: DataTypes.JSONB }, { sequelize });
  const Tag = sequelize.define('Tag', { word: DataTypes.TEXT });
  Author.hasMany(Book, { as: 'books' });
  Author.hasMany(Book, { as: 'drafts' });
  Book.belongsToMany(Tag, { as: 'tags', through: 'BookTag' });
  for (const model of Object.values(sequelize.models)) storable(model);

  const books = { association: 'books', attributes: ['id', 'title', 'facts'], include: ['tags'] };
  const drafts = { association: 'drafts', where: { title: 'Draft' }, required: false };
  const load = (): Promise<Author> => Author.scope('public').findOne({ include: [books, drafts], rejectOnEmpty: true });
  return {
    async seed() {
      await sequelize.sync();
      const book = { title: 'Maps', cost: 5, facts: { pages: [1, 2] }, tags: [{ word: 'old' }] };
      await Author.create(
        { name: 'Ann', hash: 'secret', books: [book] },
        { include: [{ association: 'books', include: ['tags'] }] },
      );
    },
    load,
    describe: async (author) => ({
      sent: author.toJSON(),
      plain: author.get({ plain: true }),
      classes: [author instanceof Author, author.books[0] instanceof Book, author.books[0]?.tags[0] instanceof Tag],
      state: [author.isNewRecord, author.changed(), author.previous('name'), author.books === author.get('books')],
      books: await author.countBooks(),
    }),
    async change(author) {
      author.name = 'Bea';
      const changed = author.changed();
      await author.save();
      await author.books[0]!.update({ title: 'Charts' });
      await Book.update({ facts: 'reloaded' }, { where: {} });
      await author.reload();
      const book = author.books[0]!;
      return [
        await Author.count(),
        author.name,
        changed,
        book.title,
        book.get('facts'),
        book.get('cost'),
        author.drafts,
      ];
    },
  };
};
