// What bounds the history. docs/inspect.md states these.

/** The members that have a history. Past that, those that were called least lately lose theirs. */
export const MOST_MEMBERS = 1000;
/** The calls, and the evictions, that one member remembers. */
export const MOST_SHOWN = 20;
/** The keys that one member remembers, and that all of them do. Long arguments count as several. */
export const MOST_KEYS = 5000;
export const MOST_KEYS_IN_ALL = 20_000;
/** The instances of one member whose entries can be listed without being given the instance. */
export const MOST_TABLES = 200;
