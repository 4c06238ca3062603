import { PostgresServer } from '../../../demo/postgres-server';
import { SERVER_SETTINGS } from '../random/search';

export const server = new PostgresServer(SERVER_SETTINGS);
