// Prints the errors that `require` and `import` give for a module.
const name = process.argv[2];

Promise.allSettled([(async () => require(name))(), import(name)]).then((outcomes) => {
  console.log(JSON.stringify(outcomes.map(({ reason }) => ({ code: reason?.code, message: reason?.message }))));
});
