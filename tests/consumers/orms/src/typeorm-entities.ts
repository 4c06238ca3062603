import { Column, Entity, JoinColumn, ManyToOne, OneToMany, PrimaryColumn } from 'typeorm';

@Entity('projects')
export class Project {
  @PrimaryColumn('int') id!: number;
  @Column('text') name!: string;
  @OneToMany(() => Task, (task) => task.project) tasks!: Task[];
}

@Entity('tasks')
export class Task {
  @PrimaryColumn('int') id!: number;
  @Column('text') title!: string;
  @Column('int', { name: 'project_id' }) projectId!: number;
  @ManyToOne(() => Project, (project) => project.tasks) @JoinColumn({ name: 'project_id' }) project!: Project;
}

export const entities = [Project, Task];
