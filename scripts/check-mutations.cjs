// Shows that the test of random programs can fail. It takes each part of the cache's mechanism out of a bundled copy of
// the source, and expects the programs that `npm test` runs to show that part's symptom. Any other outcome exits with 1.
// Arguments pick the mutations whose names hold one of them.
const { execFile } = require('node:child_process');
const { mkdtempSync, readFileSync, rmSync } = require('node:fs');
const { availableParallelism, tmpdir } = require('node:os');
const { join } = require('node:path');
const { promisify } = require('node:util');
const { build } = require('esbuild');

const ROOT = join(__dirname, '..');
const SOURCE = join(ROOT, 'src');
const ALL_MODES = ['follow', 'strict'];

const CACHED = 'cache/';
const RECORD = 'tracking/record.ts';
const ENDS_APART = "stages.includes('lock') || stages.includes('timeout')";

/** Each edit is a file, a text that it holds once, and what takes that text's place. */
const MUTATIONS = {
  'following of keys': {
    symptom: 'outdated',
    edits: [[`${CACHED}read.ts`, 'outer!.read(source.index, source.name);', ';']],
  },
  'following of tags': {
    symptom: 'outdated',
    edits: [
      [
        RECORD,
        'if (source.index === late.principals ||',
        'if (source.index === userTags || source.index === late.principals ||',
      ],
    ],
  },
  'following of lazy values': {
    symptom: 'outdated',
    edits: [['aspects/lazy/slot.ts', 'if (outer.follows) outer.read(', 'if (false) outer.read(']],
  },
  'replay of sources on a hit': {
    symptom: 'outdated',
    edits: [[`${CACHED}read.ts`, 'outer.takeSources(record);', ';']],
  },
  'replay of a use of the principal on a hit': {
    symptom: 'foreign',
    edits: [
      [
        `${CACHED}locate.ts`,
        'if (isPersonal || own?.hasValue) call.tellPersonal();',
        'if (isPersonal) call.tellPersonal();',
      ],
    ],
  },
  'replay of policies on a hit': {
    symptom: 'unguarded',
    edits: [
      [`${CACHED}read.ts`, 'call.tellOuter(record, entry.expires);', 'call.tellOuter(undefined, entry.expires);'],
    ],
  },
  'overtaking of a load whose key is evicted': {
    symptom: 'outdated',
    edits: [[`${CACHED}table.ts`, 'if (!loadMayGoOn) entry.load = undefined;', '']],
  },
  'refusal of a late write': {
    symptom: 'outdated',
    edits: [[`${CACHED}load.ts`, 'this.holdsEntry && this.record.outdatedAt === undefined', 'this.holdsEntry']],
  },
  'overtaking by addTags': {
    symptom: 'outdated',
    edits: [[RECORD, 'this.dependSinceStart(userTags, tag)', 'this.dependOn(userTags, tag)']],
  },
  'late uses of the principal': {
    symptom: 'foreign',
    edits: [[RECORD, 'if (this.isLate) this.passOn(late.principals, (record) => record.saw(identity));', '']],
  },
  'late reads': {
    symptom: 'outdated',
    edits: [['tracking/track.ts', 'this.findLateWork(result, depth);', ';']],
  },
  'policies asked again for a hit': {
    symptom: 'unguarded',
    edits: [
      [`${CACHED}read.ts`, "if (details?.checks !== undefined && call.passed !== details.record) return 'ask';", ''],
    ],
  },
  'policies asked again for a joiner': {
    symptom: 'unguarded',
    edits: [[`${CACHED}join.ts`, 'if (checks === undefined) return share();', 'return share();']],
  },
  "ttl: 'inherit'": {
    symptom: 'expired',
    edits: [[`${CACHED}plan.ts`, '(record!.expires ?? Infinity) - now()', 'Infinity']],
  },
  'eviction before a lock is released': {
    symptom: 'lost write',
    edits: [[`${CACHED}writes/write.ts`, ENDS_APART, "stages.includes('timeout')"]],
  },
  'eviction after a body that timed out': {
    symptom: 'outdated',
    edits: [[`${CACHED}writes/write.ts`, ENDS_APART, "stages.includes('lock')"]],
  },
  "a writer's own reads": {
    symptom: 'own write',
    edits: [[`${CACHED}writes/write.ts`, 'scope.addTargets(targets.sources());', ';']],
  },
  "a transaction's isolation": {
    symptom: 'dirty',
    edits: [
      ['tracking/scope.ts', "this.isOpen && this.kind !== 'write'", "this.isOpen && this.kind === 'verification'"],
    ],
  },
  "a transaction's misses on what it has evicted": {
    symptom: 'own write',
    edits: [['tracking/evicting.ts', 'transaction.addTargets(targets);', ';']],
  },
  "a transaction's repeated evictions": {
    symptom: 'outdated',
    edits: [['cache/writes/transaction.ts', "runEvictions(due, 'the end of a transaction')", 'undefined']],
  },
  "strict's default for per": {
    symptom: 'foreign',
    modes: ['strict'],
    edits: [[`${CACHED}plan.ts`, "mode.strict ? 'principal' : undefined", 'undefined']],
  },
  "strict's fields of a principal": {
    symptom: 'foreign',
    modes: ['strict'],
    edits: [['context/identity.ts', 'if (!isKnownField(name)) more =', 'if (false) more =']],
  },
  'onRemove for each value': {
    symptom: 'onRemove',
    edits: [
      [
        `${CACHED}events.ts`,
        'if (this.onRemove === undefined)',
        "if (this.onRemove === undefined || departure === 'replaced')",
      ],
    ],
  },
  'onRemove only once': {
    symptom: 'onRemove',
    edits: [
      ['runtime/callbacks.ts', 'callbacks.due.length = 0;', 'callbacks.due.splice(0, callbacks.due.length - 1);'],
    ],
  },
  'keeping a value that was made from others': {
    symptom: 'needless load',
    edits: [[`${CACHED}load.ts`, 'if (record.mayMissEvictions &&', 'if (record.follower !== undefined &&']],
  },
  'joining a load': {
    symptom: 'needless load',
    edits: [[`${CACHED}read.ts`, "? 'load alone' : 'join';", "? 'load alone' : 'load alone';"]],
  },
  refreshPause: {
    symptom: 'needless load',
    edits: [[`${CACHED}read.ts`, ' || now() < (details?.pausedUntil ?? -Infinity)', '']],
  },
  staleIfError: {
    symptom: 'stale value withheld',
    edits: [[`${CACHED}load.ts`, 'const givesOld = isCovered &&', 'const givesOld = false &&']],
  },
  staleIfSlow: {
    symptom: 'stale value withheld',
    edits: [[`${CACHED}stale/on-slow.ts`, 'if (isTimed) return answer;', 'return answer;']],
  },
  'registry.refresh': {
    symptom: 'registry',
    edits: [[`${CACHED}read.ts`, 'this.refresh(call) :', 'this.read(call) :']],
  },
  'refresh of @Evicts': {
    symptom: 'registry',
    edits: [[`${CACHED}writes/write-targets.ts`, '!options.refresh ||', 'true ||']],
  },
};

// Prints the first finding of each search that it is given, or null.
const SEARCHER = `
  import { PROGRAMS_BY_DEFAULT, search } from './tests/context/random-programs/search';
  (async () => {
    for (const wanted of JSON.parse(process.argv[2])) {
      const finding = await search({ firstSeed: 1, programs: PROGRAMS_BY_DEFAULT, ...wanted });
      console.log(JSON.stringify(finding ? { seed: finding.seed, message: finding.message } : null));
    }
  })();
`;

/** The edited text of each file, by its path. */
function applyEdits(edits) {
  const texts = new Map();
  for (const [file, from, to] of edits) {
    const path = join(SOURCE, file);
    const parts = (texts.get(path) ?? readFileSync(path, 'utf8')).split(from);
    if (parts.length !== 2) throw new Error(`src/${file} must hold \`${from}\` exactly once. Update MUTATIONS.`);
    texts.set(path, parts.join(to));
  }
  return texts;
}

/** Bundles the edited source with the programs, and gives a function that runs searches on it. */
async function searcherFor(edits, outfile) {
  const texts = applyEdits(edits);
  const load = ({ path }) => (texts.has(path) ? { contents: texts.get(path), loader: 'ts' } : undefined);
  await build({
    stdin: { contents: SEARCHER, resolveDir: ROOT },
    plugins: [{ name: 'edits', setup: ({ onLoad }) => onLoad({ filter: /\.ts$/ }, load) }],
    bundle: true,
    platform: 'node',
    target: 'node20',
    logLevel: 'silent',
    outfile,
  });
  return async (searches) => {
    // The runs are too short for optimized code to pay.
    const { stdout } = await promisify(execFile)(process.execPath, ['--no-opt', outfile, JSON.stringify(searches)]);
    return stdout
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line));
  };
}

/** Gives the search that finds a mutation's symptom at once. It throws if no program shows that. */
async function catchMutant(name, outfile) {
  const { symptom, edits, modes = ALL_MODES } = MUTATIONS[name];
  const run = await searcherFor(edits, outfile);
  for (const mode of modes) {
    const [finding] = await run([{ mode, symptom }]);
    if (finding === null) continue;
    console.log(`Without ${name}: ${symptom}, at seed ${finding.seed} under ${mode}.`);
    return { mode, firstSeed: finding.seed, programs: 1 };
  }
  throw new Error(`no program shows "${symptom}".`);
}

async function check(names, folder) {
  if (names.length === 0) return ['No mutation has such a name.'];
  const problems = [];
  const witnesses = [];
  const queue = names.entries();
  const work = async () => {
    for (const [at, name] of queue) {
      await catchMutant(name, join(folder, `${at}.cjs`)).then(
        (witness) => witnesses.push(witness),
        (error) => problems.push(`Without ${name}: ${error.message}`),
      );
    }
  };
  await Promise.all(Array.from({ length: availableParallelism() }, work));

  // A program that fails anyway would show nothing about a mutation.
  const run = await searcherFor([], join(folder, 'whole.cjs'));
  for (const finding of witnesses.length === 0 ? [] : await run(witnesses)) {
    if (finding !== null) problems.push(`Seed ${finding.seed} fails with nothing taken out: ${finding.message}.`);
  }
  return problems;
}

async function main(words) {
  const names = Object.keys(MUTATIONS).filter(
    (name) => words.length === 0 || words.some((word) => name.includes(word)),
  );
  const folder = mkdtempSync(join(tmpdir(), 'proxyweave-mutations-'));
  try {
    const problems = await check(names, folder);
    for (const problem of problems) console.error(problem);
    if (problems.length > 0) process.exitCode = 1;
    else console.log(`The random programs catch all ${names.length} mutations, and pass with nothing taken out.`);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

void main(process.argv.slice(2));
