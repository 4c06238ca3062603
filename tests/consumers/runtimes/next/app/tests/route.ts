import { runTests } from '../../../program/runner.mjs';

export async function POST() {
  return Response.json(await runTests());
}
