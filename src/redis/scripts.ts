import { createHash } from 'node:crypto';

/** A Lua script, and the digest by which Redis knows it. */
export interface Script {
  readonly source: string;
  readonly sha: string;
}

function script(...parts: string[]): Script {
  const source = parts.join('\n');
  return { source, sha: createHash('sha1').update(source).digest('hex') };
}

const NOW = `
  local time = redis.call('TIME')
  local now = time[1] * 1000 + math.floor(time[2] / 1000)`;

const KEEP_FOR = `
  local function keepFor(key, ms)
    if redis.call('PTTL', key) < tonumber(ms) then redis.call('PEXPIRE', key, ms) end
  end`;

// The first key is the shared entry and the second the caller's own. A key of the wrong type is as good as absent.
const FIND = `
  local place, text = 1, redis.pcall('GET', KEYS[1])
  local marked = text == 'personal'
  if marked or type(text) ~= 'string' then place, text = 2, redis.pcall('GET', KEYS[2]) end
  local found
  if type(text) == 'string' then
    found = place .. ' ' .. redis.call('PTTL', KEYS[place]) .. ' '
  else
    found, text = marked and 'm 0 ' or '- 0 ', ''
  end`;

/** Gives "place ttl versions text", with the versions of the groups that follow the two entry keys. */
export const READ: Script = script(
  FIND,
  `
  for i = 3, text == '' and 0 or #KEYS do
    local version = redis.pcall('ZSCORE', KEYS[i], '')
    found = found .. (type(version) == 'string' and version or '?')
  end
  return found .. ' ' .. text`,
);

/** Gives the version of each group. */
export const VERSIONS: Script = script(`
  local versions = {}
  for i, key in ipairs(KEYS) do
    local version = redis.pcall('ZSCORE', key, '')
    versions[i] = type(version) == 'string' and version or '?'
  end
  return versions`);

/** Keeps each group for some milliseconds, and gives its version. One that is missing is made if a version is offered. */
export const KEEP: Script = script(
  KEEP_FOR,
  `
  local versions = {}
  for i, key in ipairs(KEYS) do
    if type(redis.pcall('ZSCORE', key, '')) ~= 'string' and ARGV[i + 1] ~= '' then
      redis.call('UNLINK', key)
      redis.call('ZADD', key, ARGV[i + 1], '')
    end
    local version = redis.pcall('ZSCORE', key, '')
    versions[i] = type(version) == 'string' and version or '?'
    keepFor(key, ARGV[1])
  end
  return versions`,
);

/** Tries for the lease in the third key. Gives its holder, the entry with no versions, and the fourth key's pause. */
export const CLAIM: Script = script(
  FIND,
  `
  local holder = redis.pcall('GET', KEYS[3])
  if ARGV[3] == '1' or type(holder) ~= 'string' or redis.call('PTTL', KEYS[3]) < 0 then
    holder = ARGV[1]
    redis.call('SET', KEYS[3], holder, 'PX', ARGV[2])
  end
  return { holder, found .. ' ' .. text, redis.call('PTTL', KEYS[4]) }`,
);

/**
 * Lists entries in a group for some milliseconds, and gives its version. A group is a sorted set of entry keys by
 * deadline, with its version as the negative score of the empty member. It is made only if a version is offered.
 */
export const JOIN: Script = script(
  NOW,
  KEEP_FOR,
  `
  if type(redis.pcall('ZSCORE', KEYS[1], '')) ~= 'string' then
    if ARGV[1] == '' then return '?' end
    redis.call('UNLINK', KEYS[1])
    redis.call('ZADD', KEYS[1], ARGV[1], '')
  end
  keepFor(KEYS[1], ARGV[2])
  redis.call('ZREMRANGEBYSCORE', KEYS[1], 0, now)
  for i = 3, #ARGV do
    local deadline = math.max(now + ARGV[2], tonumber(redis.call('ZSCORE', KEYS[1], ARGV[i]) or 0))
    redis.call('ZADD', KEYS[1], deadline, ARGV[i])
  end
  return redis.call('ZSCORE', KEYS[1], '')`,
);

const IF_HOLDER = `if redis.pcall('GET', KEYS[1]) ~= ARGV[1] then return 0 end`;

/** Prolongs a lease, if it is still the caller's. */
export const RENEW: Script = script(IF_HOLDER, `return redis.call('PEXPIRE', KEYS[1], ARGV[2])`);

/** Ends a lease, if it is still the caller's, and only then writes the keys that follow it. */
export const COMMIT: Script = script(
  IF_HOLDER,
  `
  for i = 2, #KEYS do redis.call('SET', KEYS[i], ARGV[i + 1], 'PX', ARGV[2]) end
  return redis.call('DEL', KEYS[1])`,
);

/** Like COMMIT, but the first key after the lease is a pause, which it ends. */
export const SAVE: Script = script(
  IF_HOLDER,
  `
  for i = 3, #KEYS do redis.call('SET', KEYS[i], ARGV[i], 'PX', ARGV[2]) end
  redis.call('DEL', KEYS[1], KEYS[2])
  return 1`,
);

/** Like SAVE, but it also moves the group in the third key from one version to another, and announces that. */
export const REPLACE: Script = script(
  IF_HOLDER,
  `
  if redis.pcall('ZSCORE', KEYS[3], '') ~= ARGV[3] then return 0 end
  redis.call('ZADD', KEYS[3], ARGV[4], '')
  for i = 4, #KEYS do redis.call('SET', KEYS[i], ARGV[i + 3], 'PX', ARGV[2]) end
  redis.call('DEL', KEYS[1], KEYS[2])
  redis.call('PUBLISH', ARGV[5], ARGV[6])
  return 1`,
);

/**
 * Moves a group aside if asked, which outdates all its entries at once, and takes some of their keys from it. A message
 * is published in the same step, so that whoever finds the group gone has been told, or is about to be.
 */
export const DETACH: Script = script(`
  if ARGV[2] == '1' and redis.call('EXISTS', KEYS[1]) == 1 then redis.call('RENAME', KEYS[1], KEYS[2]) end
  if ARGV[3] then redis.call('PUBLISH', ARGV[3], ARGV[4]) end
  if redis.call('TYPE', KEYS[2]).ok ~= 'zset' then
    redis.call('UNLINK', KEYS[2])
    return {}
  end
  local members = redis.call('ZRANGE', KEYS[2], 0, ARGV[1] - 1)
  redis.call('ZREMRANGEBYRANK', KEYS[2], 0, ARGV[1] - 1)
  return members`);

/** Counts a call in a fixed window and gives 0, or gives the milliseconds left and doesn't count it. */
export const CONSUME: Script = script(`
  local admitted = tonumber(redis.call('GET', KEYS[1]) or 0) < tonumber(ARGV[1])
  if admitted then redis.call('INCR', KEYS[1]) end
  if redis.call('PTTL', KEYS[1]) < 0 then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
  return admitted and 0 or math.max(1, redis.call('PTTL', KEYS[1]))`);

/**
 * Joins a lock's line, or renews a place in it, and gives the number of places ahead; -1 if a place that should be
 * there is gone. The line is a hash from each token to "ticket deadline".
 */
export const ENTER: Script = script(
  NOW,
  KEEP_FOR,
  `
  local fields, tickets, mine, last = redis.call('HGETALL', KEYS[1]), {}, nil, 0
  for i = 1, #fields, 2 do
    local ticket, deadline = string.match(fields[i + 1], '^(%d+) (%d+)$')
    if not ticket or tonumber(deadline) <= now then
      redis.call('HDEL', KEYS[1], fields[i])
    else
      tickets[#tickets + 1] = tonumber(ticket)
      last = math.max(last, tonumber(ticket))
      if fields[i] == ARGV[1] then mine = tonumber(ticket) end
    end
  end
  if not mine and ARGV[3] == '1' then return -1 end
  mine = mine or last + 1
  redis.call('HSET', KEYS[1], ARGV[1], string.format('%.0f %.0f', mine, now + ARGV[2]))
  keepFor(KEYS[1], ARGV[2])
  local ahead = 0
  for _, ticket in ipairs(tickets) do
    if ticket < mine then ahead = ahead + 1 end
  end
  return ahead`,
);
