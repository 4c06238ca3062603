// Loads the application's own reflect-metadata at the given moment, and prints what has survived on both sides.
const [copy, moment] = process.argv.slice(2);
const loadAt = (now) => now === moment && require(copy);

class Reports {
  read() {
    return 'text';
  }
}

loadAt('before the package');
const hadEarly = Reflect.defineMetadata !== undefined;
if (hadEarly) Reflect.defineMetadata('early', 1, Reports.prototype.read);
const { Cached, explain, Guarded, registry, runAs, weave } = require('proxyweave');
if (!hadEarly) Reflect.defineMetadata('early', 1, Reports.prototype.read);
loadAt('after the package');
weave(Reports, { read: [Guarded()] });
loadAt('between two declarations');
weave(Reports, { read: [Cached()] });
loadAt('after the class');
Reflect.defineMetadata('late', 2, Reports.prototype.read);

const reports = new Reports();
runAs({ id: 'ada' }, () => [reports.read(), reports.read()]);
let anonymous;
try {
  anonymous = reports.read();
} catch (error) {
  anonymous = error.code;
}
console.log(
  JSON.stringify({
    copies: Object.keys(require.cache).filter((file) => file.endsWith('Reflect.js')).length,
    theirs: ['early', 'late'].map((key) => Reflect.getMetadata(key, reports.read)),
    aspects: explain(Reports, 'read').map(({ aspect }) => aspect),
    hits: registry.stats(reports, 'read').hits,
    anonymous,
  }),
);
