import { createHash } from 'node:crypto';

/** A Lua script, and the digest by which Redis knows it. */
export interface Script {
  readonly source: string;
  readonly sha: string;
}

/** One run of a script, on keys of one Cluster slot. Many steps of a script go to Redis as one command. */
export interface Step {
  readonly script: Script;
  readonly keys: readonly string[];
  readonly args: readonly string[];
}

/**
 * A script that runs `body` once for each step, and gives the list of what it returns. The step's keys are `KEYS[k + 1]`
 * to `KEYS[k + keys]`, and its arguments `ARGV[a + 1]` to `ARGV[a + args]`.
 * Steps in a row that have the same two counts follow one heading: how many they are, and the counts.
 * The last argument is the command's mark, which ends the list.
 */
function script(body: string, ...shared: string[]): Script {
  const source = `local redis, KEYS, ARGV, type = redis, KEYS, ARGV, type ${shared.join('')}
  local function step(k, keys, a, args) ${body}
  end
  local replies, k, a = {}, 0, 0
  while a < #ARGV - 1 do
    local steps, keys, args = ARGV[a + 1] + 0, ARGV[a + 2] + 0, ARGV[a + 3] + 0
    a = a + 3
    for i = #replies + 1, #replies + steps do
      replies[i] = step(k, keys, a, args)
      k, a = k + keys, a + args
    end
  end
  replies[#replies + 1] = ARGV[#ARGV]
  return replies`;
  return { source, sha: createHash('sha1').update(source).digest('hex') };
}

// Redis doesn't say which command of a script it refused, and TIME is in none of the usual ACL categories.
const NOW = `
  local time = redis.pcall('TIME')
  if time.err then return redis.error_reply('NOPERM this user may not run the TIME command') end
  local now = time[1] * 1000 + math.floor(time[2] / 1000)`;

const KEEP_FOR = `
  local function keepFor(key, ms)
    if redis.call('PTTL', key) < tonumber(ms) then redis.call('PEXPIRE', key, ms) end
  end`;

// A group is a sorted set of entry keys by deadline, with its version as the negative score of the empty member.
const VERSION_OF = `
  local function versionOf(group)
    local version = redis.pcall('ZSCORE', group, '')
    return type(version) == 'string' and version or '?'
  end`;

// The first key is the shared entry and the second the caller's own. A key of the wrong type is as good as absent.
const FIND = `
  local place, text = 1, redis.pcall('GET', KEYS[k + 1])
  local marked = text == 'personal'
  if marked or type(text) ~= 'string' then place, text = 2, redis.pcall('GET', KEYS[k + 2]) end
  local found
  if type(text) == 'string' then
    found = string.format('%d %d ', place, redis.call('PTTL', KEYS[k + place]))
  else
    found, text = marked and 'm 0 ' or '- 0 ', ''
  end`;

/** Gives "place ttl versions text", with the versions of the groups that follow the two entry keys. */
export const READ: Script = /* @__PURE__ */ script(
  `${FIND}
  for i = k + 3, text == '' and 0 or k + keys do
    known[KEYS[i]] = known[KEYS[i]] or versionOf(KEYS[i])
    found = found .. known[KEYS[i]]
  end
  return found .. ' ' .. text`,
  VERSION_OF,
  ' local known = {}',
);

/** Gives a group's version, or "?" if it has none. */
export const VERSION: Script = /* @__PURE__ */ script('return versionOf(KEYS[k + 1])', VERSION_OF);

/**
 * Keeps a group for some milliseconds, lists the entries that follow in it for as long, and gives its version. A missing
 * group is made only if a version is offered.
 */
export const JOIN: Script = /* @__PURE__ */ script(
  `
  local group, offer, ms = KEYS[k + 1], ARGV[a + 1], ARGV[a + 2]
  local version = versionOf(group)
  if version == '?' then
    if offer == '' then return version end
    redis.call('UNLINK', group)
    redis.call('ZADD', group, offer, '')
    version = offer
  end
  keepFor(group, ms)
  if args > 2 then redis.call('ZREMRANGEBYSCORE', group, 0, now) end
  for i = a + 3, a + args do
    redis.call('ZADD', group, math.max(now + ms, tonumber(redis.call('ZSCORE', group, ARGV[i]) or 0)), ARGV[i])
  end
  return version`,
  NOW,
  KEEP_FOR,
  VERSION_OF,
);

/**
 * Tries for the lease in the third key, or seizes it. Gives its holder, the entry as READ does but with no versions, and
 * what is left of the pause in the fourth key.
 */
export const CLAIM: Script = /* @__PURE__ */ script(`${FIND}
  local holder = redis.pcall('GET', KEYS[k + 3])
  if ARGV[a + 3] == 'seize' or type(holder) ~= 'string' or redis.call('PTTL', KEYS[k + 3]) < 0 then
    holder = ARGV[a + 1]
    redis.call('SET', KEYS[k + 3], holder, 'PX', ARGV[a + 2])
  end
  return { holder, found .. ' ' .. text, redis.call('PTTL', KEYS[k + 4]) }`);

const IF_HOLDER = `
  if redis.pcall('GET', KEYS[k + 1]) ~= ARGV[a + 1] then return 0 end`;

/** Prolongs a lease, if it is still the caller's. */
export const RENEW: Script = /* @__PURE__ */ script(`${IF_HOLDER}
  return redis.call('PEXPIRE', KEYS[k + 1], ARGV[a + 2])`);

/** Ends a lease, if it is still the caller's, and starts a pause if there is a second key. */
export const RELEASE: Script = /* @__PURE__ */ script(`${IF_HOLDER}
  if keys > 1 then redis.call('SET', KEYS[k + 2], '', 'PX', ARGV[a + 2]) end
  return redis.call('DEL', KEYS[k + 1])`);

/** Deletes the second key, if the lease is still the caller's. */
export const DISCARD: Script = /* @__PURE__ */ script(`${IF_HOLDER}
  return redis.call('UNLINK', KEYS[k + 2])`);

/** Ends a lease and any pause, if the lease is still the caller's, and only then writes the keys that follow them. */
export const SAVE: Script = /* @__PURE__ */ script(`${IF_HOLDER}
  for i = 3, keys do redis.call('SET', KEYS[k + i], ARGV[a + i], 'PX', ARGV[a + 2]) end
  redis.call('DEL', KEYS[k + 1], KEYS[k + 2])
  return 1`);

/**
 * Like SAVE, but it first moves the group in the third key from one version to another. The arguments after the texts
 * are a message that says so, and its channels.
 */
export const REPLACE: Script = /* @__PURE__ */ script(
  `${IF_HOLDER}
  if versionOf(KEYS[k + 3]) ~= ARGV[a + 3] then return 0 end
  redis.call('ZADD', KEYS[k + 3], ARGV[a + 4], '')
  for i = 4, keys do redis.call('SET', KEYS[k + i], ARGV[a + i + 1], 'PX', ARGV[a + 2]) end
  redis.call('DEL', KEYS[k + 1], KEYS[k + 2])
  for i = a + keys + 3, a + args do redis.call('PUBLISH', ARGV[i], ARGV[a + keys + 2]) end
  return 1`,
  VERSION_OF,
);

/**
 * Takes a group's version away, which outdates all its entries at once, and gives it with some of their keys. If a
 * version is named, a group with another is left alone. The start of a message follows, and its channels: it is ended
 * with the version and published in the same step, so that whoever finds the group gone has been told, or is about to be.
 */
export const EVICT: Script = /* @__PURE__ */ script(
  `
  local group, last, members = KEYS[k + 1], ARGV[a + 1] - 1, {}
  local version = versionOf(group)
  if ARGV[a + 2] ~= '' and ARGV[a + 2] ~= version then return { '?', members } end
  if version == '?' then
    redis.call('UNLINK', group)
  else
    members = redis.call('ZRANGE', group, 0, last)
    redis.call('ZREMRANGEBYRANK', group, 0, last)
  end
  for i = a + 4, a + args do redis.call('PUBLISH', ARGV[i], ARGV[a + 3] .. '"' .. version .. '"]') end
  return { version, members }`,
  VERSION_OF,
);

/** Moves what is left of an evicted group aside, to the second key, and takes some more of its entries' keys. */
export const DRAIN: Script = /* @__PURE__ */ script(
  `
  local group, aside, last = KEYS[k + 1], KEYS[k + 2], ARGV[a + 1] - 1
  if versionOf(group) == '?' and redis.call('TYPE', group).ok == 'zset' then redis.call('RENAME', group, aside) end
  local members = redis.call('ZRANGE', aside, 0, last)
  redis.call('ZREMRANGEBYRANK', aside, 0, last)
  return members`,
  VERSION_OF,
);

/** Deletes keys. */
export const DELETE: Script = /* @__PURE__ */ script(`return redis.call('UNLINK', unpack(KEYS, k + 1, k + keys))`);

/** Publishes a message on the channels that follow it. The key isn't touched: it makes sure that a master does this. */
export const PUBLISH: Script = /* @__PURE__ */ script(`
  for i = a + 2, a + args do redis.call('PUBLISH', ARGV[i], ARGV[a + 1]) end
  return 1`);

/**
 * Counts a call in a fixed window and gives 0, or gives the milliseconds left and doesn't count it. The second key is the
 * call's receipt, so that a command that is sent again after a lost reply counts once.
 */
export const CONSUME: Script = /* @__PURE__ */ script(`
  local count, receipt = KEYS[k + 1], KEYS[k + 2]
  if redis.call('EXISTS', receipt) == 1 then return 0 end
  local admitted = tonumber(redis.call('GET', count) or 0) < tonumber(ARGV[a + 1])
  if admitted then
    redis.call('INCR', count)
    redis.call('SET', receipt, '', 'PX', ARGV[a + 3])
  end
  if redis.call('PTTL', count) < 0 then redis.call('PEXPIRE', count, ARGV[a + 2]) end
  return admitted and 0 or math.max(1, redis.call('PTTL', count))`);

/**
 * Joins a lock's line, or renews a place in it, and gives the number of places ahead; -1 if a place that should be
 * there is gone. The line is a hash from each token to "ticket deadline".
 */
export const ENTER: Script = /* @__PURE__ */ script(
  `
  local line, token, ms = KEYS[k + 1], ARGV[a + 1], ARGV[a + 2]
  local fields, tickets, mine, last = redis.call('HGETALL', line), {}, nil, 0
  for i = 1, #fields, 2 do
    local ticket, deadline = string.match(fields[i + 1], '^(%d+) (%d+)$')
    if not ticket or tonumber(deadline) <= now then
      redis.call('HDEL', line, fields[i])
    else
      tickets[#tickets + 1] = tonumber(ticket)
      last = math.max(last, tonumber(ticket))
      if fields[i] == token then mine = tonumber(ticket) end
    end
  end
  if not mine and ARGV[a + 3] == 'renew' then return -1 end
  mine = mine or last + 1
  redis.call('HSET', line, token, string.format('%.0f %.0f', mine, now + ms))
  keepFor(line, ms)
  local ahead = 0
  for _, ticket in ipairs(tickets) do
    if ticket < mine then ahead = ahead + 1 end
  end
  return ahead`,
  NOW,
  KEEP_FOR,
);

/** Leaves a lock's line. */
export const LEAVE: Script = /* @__PURE__ */ script(`return redis.call('HDEL', KEYS[k + 1], ARGV[a + 1])`);
