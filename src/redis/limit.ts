import { randomUUID } from 'node:crypto';
import { ignore } from '../base/promises';
import { asLifetime } from './clock';
import type { Connection } from './connection';
import { CONSUME, DELETE } from './scripts';

/** How long after it was counted a call is still known, if the client sends it again. */
const RECEIPT_MS = 60_000;

/** Counts a call in a fixed window, once. It gives 0 if the call is admitted, or else the milliseconds left. */
export async function consume(connection: Connection, key: string, limit: number, windowMs: number): Promise<number> {
  const count = connection.names.limit(key);
  const receipt = `${count}:${randomUUID()}`;
  const args = [String(Math.min(limit, 1e15)), String(asLifetime(windowMs)), String(RECEIPT_MS)];
  const [left] = await connection.ask([{ script: CONSUME, keys: [count, receipt], args }]);
  if (Number(left) === 0) connection.post([{ script: DELETE, keys: [receipt], args: [] }]).catch(ignore);
  return Number(left);
}
