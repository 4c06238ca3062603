const assert = require('node:assert/strict');
const { beforeEach, test } = require('node:test');
const { effect } = require('@vue/reactivity');
const { isLoaded } = require('proxyweave');
const { container } = require('tsyringe');
require('./build.cjs');
const classes = require('./dist/container.js');

const { built } = classes;
beforeEach(() => void (built.length = 0));

for (const name of ['AboveSingleton', 'BelowSingleton', 'AboveScoped', 'AboveInjectable', 'BelowInjectable']) {
  test(`${name} is resolved as tsyringe's decorator says, and built on first use`, () => {
    const [first, second] = [container.resolve(classes[name]), container.resolve(classes[name])];
    assert.equal(first === second, !name.endsWith('Injectable'));
    assert.deepEqual([built, isLoaded(first), first instanceof classes[name]], [[], false, true]);
    assert.equal(first.currency, 'EUR');
    assert.deepEqual(built, [name]);
  });
}

test('@Reactive above @singleton() gives one instance, which is observed', () => {
  const seen = [];
  effect(() => seen.push(container.resolve(classes.Cart).items));
  container.resolve(classes.Cart).items++;
  assert.deepEqual(seen, [0, 1]);
});

test('a token that was registered below @Lazy gives a stand-in too', () => {
  assert.equal(isLoaded(container.resolve('priced')), false);
});

test('a `dispose` field is found, and called with the container', async () => {
  const child = container.createChildContainer();
  child.resolve(classes.WithDisposeField);
  await child.dispose();
  assert.deepEqual(built, ['disposed']);
});

test("a class that isn't tsyringe's is built to find `dispose`", () => {
  assert.equal(new classes.Unregistered({ dispose: () => 'called' }).dispose(), 'called');
});
