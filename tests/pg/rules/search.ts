// Runs random programs, and prints the first wrong answer. It exits with 0 only if there is none.
import { configure } from 'proxyweave';
import { search } from '../random/search';
import { WrongAnswer } from '../random/trial';

const [connection, first, count] = process.argv.slice(2).map((text) => JSON.parse(text));
configure({ onError() {} });

search(connection, first, count).then(
  () => process.exit(0),
  (error) => {
    console.log(error instanceof WrongAnswer ? error.message : error);
    process.exit(error instanceof WrongAnswer ? 1 : 2);
  },
);
