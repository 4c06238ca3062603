import { guardedCache, loggedMethod } from './access';
import { alertingLoggers } from './alerts';
import { cachedService, foreignProvider, sharedDownload } from './caching';
import { lazyReaders } from './lazy';

const SCENES: [title: string, play: () => void | Promise<void>][] = [
  ['A cached service', cachedService],
  ["A provider that we don't own, cached through proxy()", foreignProvider],
  ['100 concurrent requests for one file', sharedDownload],
  ['Ten lazy file readers', lazyReaders],
  ['One of two methods logged', loggedMethod],
  ['A guard in front of a warm cache', guardedCache],
  ['A custom aspect on two loggers', alertingLoggers],
];

/** Shows each of the main decorators, with the registry's counters as proof. */
export async function run(args: string[]): Promise<void> {
  if (args.length > 0) throw new Error('The tour takes no arguments. Usage: npm run demo');
  for (const [index, [title, play]] of SCENES.entries()) {
    console.log(`${index > 0 ? '\n' : ''}${index + 1}. ${title}`);
    await play();
  }
}
