import { pgDriver } from '../drivers';
import { pool } from '../pool';

export const open = async () => pgDriver(pool);
