import { prices } from '../../prices';

export async function POST() {
  return Response.json(await prices.raise());
}
