// Loaded before a sample, to keep apart what each of its `console.log` calls prints.
const { writeFileSync } = require('node:fs');
const { format } = require('node:util');

const printed = {};
globalThis.recorderFor =
  (call) =>
  (...args) =>
    void (printed[call] = `${printed[call] ?? ''}${format(...args)}\n`);
process.on('exit', () => writeFileSync('printed.json', JSON.stringify(printed)));
