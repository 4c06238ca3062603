/** The sections, in the order that they run and print. */
function sectionsFor() {
  return [require('./hits.cjs')];
}

module.exports = { sectionsFor };
