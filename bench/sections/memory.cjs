// Every row comes twice: at the usual size, and at ten times it.
const { figure } = require('../harness/markdown.cjs');
const { entryBytes, flood, instanceBytes, survivors } = require('../memory/caches.cjs');
const { lazyStandIns, proxiesByHand } = require('../memory/stand-ins.cjs');

const KEYS = 10_000_000;
const kilobytes = (bytes) => `${figure(bytes / 1000, 0)} KB`;

const flat = {
  text: 'flat from 1 to 10 million',
  // The smallest leak is a pointer for each key. A tenth of a byte leaves room for a Map that has just been resized.
  judge: ({ early, late, keysBetween }) => ({
    measured: `${kilobytes(early)}, then ${kilobytes(late)}`,
    met: late - early < keysBetween / 10,
  }),
};

const bytesAtMost = (limit, field = 'value') => ({
  text: `at most ${figure(limit)} bytes`,
  judge: (result) => ({ measured: `${figure(result[field], 0)} bytes`, met: result[field] <= limit }),
});

const noneLeft = {
  text: 'collected with their values',
  judge: ({ value }) => ({ measured: `${figure(value, 0)} left`, met: value === 0 }),
};

const quickToMake = {
  text: 'at most 5× a hand-written proxy',
  against: ['by-hand'],
  judge: ({ value }, byHand) => ({
    measured: `${figure(value / byHand.value, 2)}× (${figure(value)} against ${figure(byHand.value)} ns)`,
    met: value <= 5 * byHand.value,
  }),
};

const atBothSizes = (id, usual, rowAt) =>
  [usual, usual * 10].map((size) => ({ id: `${id}-${size}`, ...rowAt(size, figure(size)) }));

const probe = (id, usual, label, target, measure) =>
  atBothSizes(id, usual, (size, shown) => ({
    label: label.replace('#', shown),
    untimed: true,
    subjects: { proxyweave: () => measure(size) },
    targets: [target],
  }));

module.exports = {
  id: 'memory',
  title: 'Memory',
  rows: [
    ...probe('keys', 1000, 'distinct keys, one argument, `max` #', flat, (max) => flood('one', max, KEYS)),
    ...probe('arguments', 1000, 'distinct keys, three arguments, `max` #', flat, (max) => flood('several', max, KEYS)),
    ...probe('tags', 1000, 'distinct tags, `max` #', flat, (max) => flood('tags', max, KEYS)),
    ...probe('entry', 1000, 'an entry among #', bytesAtMost(200), (max) => entryBytes(max, 1)),
    ...probe('evicting', 1000, 'an entry among #, with `ttl`, after evictions', bytesAtMost(200), (max) =>
      entryBytes(max, 5, { ttl: '1h' }),
    ),
    ...probe('instance', 10_000, 'each of # instances with one entry', bytesAtMost(1024), instanceBytes),
    ...probe('dropped', 10_000, '# dropped instances', noneLeft, survivors),
    ...atBothSizes('stand-ins', 50_000, (count, shown) => ({
      label: `each of ${shown} lazy stand-ins`,
      subjects: { proxyweave: () => lazyStandIns(count), 'by-hand': () => proxiesByHand(count) },
      targets: [bytesAtMost(300, 'bytes'), quickToMake],
    })),
  ],
};
