// Runs one deep recursion on a cold stack, and prints what came of it. Any unhandled rejection ends the process.
const { Cached, configure, Logged, registry, weave } = require('proxyweave');

class Sums {
  cached(n) {
    return n === 0 ? 0 : 1 + this.cached(n - 1);
  }
  logged(n) {
    return n === 0 ? 0 : 1 + this.logged(n - 1);
  }
  copied(n) {
    return n === 0 ? 0 : 1 + this.copied(n - 1);
  }
  cachedByClass(n) {
    return n === 0 ? 0 : 1 + this.cachedByClass(n - 1);
  }
  loggedByClass(n) {
    return n === 0 ? 0 : 1 + this.loggedByClass(n - 1);
  }
  async awaited(n) {
    return n === 0 ? 0 : 1 + (await this.awaited(n - 1));
  }
}
weave(Sums, { cached: [Cached({ max: 1e6 })], logged: [Logged()], awaited: [Cached({ max: 1e6 })] });
weave(Sums, { copied: [Cached({ max: 1e6, copy: true })] });
Cached({ max: 1e6, only: 'cachedByClass' })(Sums);
Logged({ only: 'loggedByClass' })(Sums);

async function main(member, depth, mode) {
  configure({ strict: mode === 'strict', logger() {} });
  const sums = new Sums();
  try {
    return await sums[member](depth);
  } catch (error) {
    // The keys that were loading when the stack overflowed must all load, and be kept, as usual.
    const { misses } = registry.stats(sums, member);
    for (let n = 0; n <= depth; n += 100) await sums[member](n);
    const { size, misses: after } = registry.stats(sums, member);
    return { error: error.name, size, loads: after - misses };
  }
}

void main(process.argv[2], Number(process.argv[3]), process.argv[4]).then((outcome) =>
  console.log(JSON.stringify(outcome)),
);
