import { knexDriver } from '../drivers';
import { db } from '../knex';
import { pool } from '../pool';

export const open = async () => knexDriver(db, pool);
