import { runAs } from 'proxyweave';
import { prices } from '../prices';

export const dynamic = 'force-dynamic';

export default async function Page() {
  return <main>{await runAs({ id: 'ada' }, () => prices.read())}</main>;
}
