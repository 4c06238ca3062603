import assert from 'node:assert/strict';
import { Cached } from 'proxyweave';
import { triggerSql } from 'proxyweave/pg';

/** The work of a small service, which each driver does in its own way. */
export interface Operations {
  task(id: number): Promise<string | undefined>;
  /** By a join, or however the ORM loads a relation: the project's name, then its tasks' titles in order. */
  board(projectId: number): Promise<string[]>;
  retitle(id: number, title: string): Promise<unknown>;
  renameProject(id: number, name: string): Promise<unknown>;
  upsertTask(task: { id: number; projectId: number; title: string }): Promise<unknown>;
  /** The database deletes its tasks. */
  deleteProject(id: number): Promise<unknown>;
}

/** A driver on a tracked pool of two connections. */
export interface Driver extends Operations {
  transaction(work: (inside: Operations) => Promise<void>): Promise<unknown>;
  close(): Promise<unknown>;
}

const IDS = Array.from({ length: 40 }, (_, at) => at + 1);

/** Project n has task n. */
export const schemaOf = (followsRows: boolean): string => `
  DROP TABLE IF EXISTS tasks, projects;
  CREATE TABLE projects (id int PRIMARY KEY, name text NOT NULL);
  CREATE TABLE tasks (
    id int PRIMARY KEY, title text NOT NULL, project_id int NOT NULL REFERENCES projects ON DELETE CASCADE ON UPDATE CASCADE
  );
  INSERT INTO projects SELECT n, 'project ' || n FROM generate_series(1, ${IDS.length}) n;
  INSERT INTO tasks SELECT n, 'task ' || n, n FROM generate_series(1, ${IDS.length}) n;
  ${followsRows ? triggerSql({ keys: { projects: ['id'], tasks: ['id', 'project_id'] } }) : ''}`;

class Service {
  loads = 0;
  /** Where the next load reads, if not on the pool. */
  next: Operations | undefined;

  constructor(private readonly driver: Driver) {}

  @Cached
  task(id: number) {
    return this.source().task(id);
  }

  @Cached
  board(id: number) {
    return this.source().board(id);
  }

  private source(): Operations {
    const source = this.next ?? this.driver;
    this.next = undefined;
    this.loads++;
    return source;
  }

  /** How many loads some work takes. */
  async cost(work: () => Promise<unknown>): Promise<number> {
    const before = this.loads;
    await work();
    return this.loads - before;
  }
}

type Check = (driver: Driver, service: Service, followsRows: boolean) => Promise<void>;

const CHECKS: Record<string, Check> = {
  async 'each of 40 loads at once follows what it read itself'(driver, service, followsRows) {
    const readAll = () => Promise.all(IDS.map((id) => service.task(id)));
    assert.deepEqual(
      await readAll(),
      IDS.map((id) => `task ${id}`),
    );
    assert.equal(await service.cost(readAll), 0);
    await driver.renameProject(1, 'renamed');
    assert.equal(await service.cost(readAll), 0);
    await driver.retitle(7, 'seven');
    assert.equal(await service.cost(readAll), followsRows ? 1 : 40);
    await Promise.all(IDS.map((id) => driver.retitle(id, `new ${id}`)));
    assert.deepEqual(
      await readAll(),
      IDS.map((id) => `new ${id}`),
    );
  },

  async 'a join follows both of its tables'(driver, service, followsRows) {
    const readAll = () => Promise.all(IDS.map((id) => service.board(id)));
    await readAll();
    assert.equal(await service.cost(readAll), 0);
    await driver.retitle(3, 'three');
    assert.equal(await service.cost(readAll), followsRows ? 1 : 40);
    await Promise.all(IDS.map((id) => driver.renameProject(id, `new ${id}`)));
    assert.deepEqual(
      await readAll(),
      IDS.map((id) => [`new ${id}`, id === 3 ? 'three' : `task ${id}`]),
    );
  },

  async 'an upsert evicts, whether it inserts or updates'(driver, service) {
    const read = () => Promise.all([service.task(41), service.board(1), service.board(2)]);
    assert.deepEqual(await read(), [undefined, ['project 1', 'task 1'], ['project 2', 'task 2']]);
    await driver.upsertTask({ id: 41, projectId: 1, title: 'new' });
    assert.deepEqual(await read(), ['new', ['project 1', 'task 1', 'new'], ['project 2', 'task 2']]);
    await driver.upsertTask({ id: 41, projectId: 2, title: 'moved' });
    assert.deepEqual(await read(), ['moved', ['project 1', 'task 1'], ['project 2', 'task 2', 'moved']]);
  },

  async 'a cascade evicts'(driver, service) {
    assert.equal(await service.task(5), 'task 5');
    await driver.deleteProject(5);
    assert.equal(await service.task(5), undefined);
  },

  async 'a transaction evicts when it commits'(driver, service) {
    await service.task(1);
    await driver.transaction(async (inside) => {
      await inside.retitle(1, 'one');
      assert.equal(await service.cost(() => service.task(1)), 0);
    });
    assert.equal(await service.task(1), 'one');
  },

  async 'what a load reads in a transaction is not kept, and a rollback evicts nothing'(driver, service) {
    await service.task(2);
    const transaction = driver.transaction(async (inside) => {
      await inside.retitle(1, 'uncommitted');
      service.next = inside;
      assert.equal(await service.task(1), 'uncommitted');
      throw new Error('Roll back');
    });
    await assert.rejects(transaction, /Roll back/);
    assert.equal(await service.task(1), 'task 1');
    assert.equal(await service.cost(() => service.task(2)), 0);
  },
};

/** What must hold through every driver. A case gets a new driver, on a database that has had `schemaOf(followsRows)`. */
export const CONTRACT = [false, true].flatMap((followsRows) =>
  Object.entries(CHECKS).map(([name, check]) => ({
    name: `${followsRows ? 'rows' : 'tables'}: ${name}`,
    followsRows,
    run: (driver: Driver) => check(driver, new Service(driver), followsRows).finally(() => driver.close()),
  })),
);
