import { Exclude, instanceToPlain } from 'class-transformer';
import { Column, DataSource, Entity, ManyToOne, OneToMany, PrimaryColumn, type Relation } from 'typeorm';
import type { Open } from './process';

@Entity('people')
class Person {
  @PrimaryColumn() id!: number;
  @Column() name!: string;
  @Column() @Exclude() hash!: string;
  @Column() joined!: Date;
  @OneToMany(() => Note, (note) => note.author) notes!: Note[];

  greeting(): string {
    return `Hello, ${this.name}`;
  }
}

@Entity('notes')
class Note {
  @PrimaryColumn() id!: number;
  @Column() @Exclude() draft!: string;
  @ManyToOne(() => Person, (person) => person.notes) author!: Relation<Person>;
}

export const open: Open<Person> = async ({ user, ...connection }, storable) => {
  const source = new DataSource({ type: 'postgres', ...connection, username: user, entities: [Person, Note] });
  await source.initialize();
  const people = source.getRepository(Person);
  for (const Entity of [Person, Note]) storable(Entity);
  const load = (): Promise<Person> =>
    people.findOneOrFail({ where: { id: 1 }, relations: { notes: { author: true } } });
  return {
    async seed() {
      await source.synchronize();
      await people.save({ id: 1, name: 'Ann', hash: 'secret', joined: new Date(5000) });
      await source.getRepository(Note).save({ id: 1, draft: 'secret', author: { id: 1 } });
    },
    load,
    describe: (person) => ({
      sent: instanceToPlain(person),
      greetings: [person.greeting(), person.notes[0]?.author.greeting()],
      checksHash: person.hash === 'secret',
    }),
    async change(person) {
      person.name = 'Bea';
      await source.manager.save(person);
      return [await people.count(), (await load()).name];
    },
  };
};
