import { Collection, Entity, ManyToOne, OneToMany, PrimaryKey, Property } from '@mikro-orm/core';

@Entity({ tableName: 'projects' })
export class Project {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @Property({ type: 'text' }) name!: string;
  @OneToMany(() => Task, 'project', { orderBy: { id: 'asc' } }) tasks = new Collection<Task>(this);
}

@Entity({ tableName: 'tasks' })
export class Task {
  @PrimaryKey({ type: 'integer' }) id!: number;
  @Property({ type: 'text' }) title!: string;
  @ManyToOne(() => Project) project!: Project;
}

export const entities = [Project, Task];
