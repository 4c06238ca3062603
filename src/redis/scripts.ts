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
  /** For `READ`: true if it names one group alone, which a command holds once for all who ask. */
  readonly isCommon?: boolean;
}

const scriptOf = (source: string): Script => ({ source, sha: createHash('sha1').update(source).digest('hex') });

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
  return scriptOf(source);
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

// Lua copies and hashes all that it reads, while Redis does nothing else. So one command reads only so many bytes, and
// past that gives "large" and the length in place of a text. A key of the wrong type is as good as absent.
const TEXT_OF = `
  local room = 262144
  local function textOf(key)
    local text = redis.pcall('GETRANGE', key, '0', room > 0 and '262144' or '4096')
    if type(text) ~= 'string' then return '' end
    local isCut = #text > (room > 0 and 262144 or 4096)
    room = room - #text
    return isCut and 'large ' .. redis.call('STRLEN', key) or text
  end`;

// The first key is the shared entry and the second the caller's own.
const FIND = `
  local place, text = 1, textOf(KEYS[k + 1])
  local marked = text == 'personal'
  if marked or text == '' then place, text = 2, textOf(KEYS[k + 2]) end
  local found = marked and 'm 0 ' or '- 0 '
  if text ~= '' then found = string.format('%d %d ', place, redis.call('PTTL', KEYS[k + place])) end`;

/**
 * Reads entries. It is on the path of every hit, so it has no headings: its one argument counts the first steps, which
 * each name two entries and the key's group, and give "place ttl version text". Each key after those is another group,
 * and gives its version.
 */
export const READ: Script =
  /* @__PURE__ */ scriptOf(`local redis, KEYS, type = redis, KEYS, type ${VERSION_OF} ${TEXT_OF}
  local replies, last = {}, ARGV[1] * 3
  for k = 0, last - 1, 3 do ${FIND}
    replies[#replies + 1] = text == '' and found .. ' ' or found .. versionOf(KEYS[k + 3]) .. ' ' .. text
  end
  for k = last + 1, #KEYS do replies[#replies + 1] = versionOf(KEYS[k]) end
  replies[#replies + 1] = ARGV[2]
  return replies`);

/** Gives the token in a lease, or an empty text. */
export const HOLDER: Script = /* @__PURE__ */ script(
  `return holders[k + 1] or ''`,
  ` local holders = redis.call('MGET', unpack(KEYS))`,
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
  local version = kept[group .. ms]
  if not version then
    version = versionOf(group)
    if version == '?' then
      if offer == '' then return version end
      redis.call('UNLINK', group)
      redis.call('ZADD', group, offer, '')
      version = offer
    end
    keepFor(group, ms)
    if args > 2 then redis.call('ZREMRANGEBYSCORE', group, 0, now) end
    kept[group .. ms] = version
  end
  for i = a + 3, a + args do
    redis.call('ZADD', group, math.max(now + ms, tonumber(redis.call('ZSCORE', group, ARGV[i]) or 0)), ARGV[i])
  end
  return version`,
  NOW,
  KEEP_FOR,
  VERSION_OF,
  ' local kept = {}',
);

/**
 * Gives some of the entries that a group lists, each followed by its deadline. They are evenly spread, and start at a
 * place that the second argument, from 0 to 1, chooses. A group that lists only a few gives none.
 */
export const SAMPLE: Script = /* @__PURE__ */ script(`
  local size, sample = redis.call('ZCARD', KEYS[k + 1]) - 1, {}
  if size <= 8 then return sample end
  local stride = math.ceil(size / ARGV[a + 1])
  for rank = 1 + math.floor(stride * ARGV[a + 2]), size, stride do
    local listed = redis.call('ZRANGE', KEYS[k + 1], rank, rank, 'WITHSCORES')
    sample[#sample + 1], sample[#sample + 2] = listed[1], listed[2]
  end
  return sample`);

/**
 * Gives 1 if an entry and its lease are both gone. If that was before its time, the key's group goes too, unless it lists
 * others or has been kept longer for a value that follows it. The arguments are the entry and the length of a lease.
 */
export const PRUNE: Script = /* @__PURE__ */ script(
  `
  if redis.call('EXISTS', KEYS[k + 1], KEYS[k + 2]) > 0 then return 0 end
  local group, lease = KEYS[k + 3], ARGV[a + 2] + 0
  local left = (redis.call('ZSCORE', group, ARGV[a + 1]) or now) - now
  if left > lease and redis.call('ZCARD', group) == 2 and redis.call('PTTL', group) < left + lease then
    redis.call('UNLINK', group)
  end
  return 1`,
  NOW,
);

/** Takes an entry off a group's list, unless its deadline shows that it has been listed anew. */
export const UNLIST: Script = /* @__PURE__ */ script(`
  if redis.call('ZSCORE', KEYS[k + 1], ARGV[a + 1]) ~= ARGV[a + 2] then return 0 end
  return redis.call('ZREM', KEYS[k + 1], ARGV[a + 1])`);

/**
 * Tries for the lease in the third key, or seizes it. Gives its holder, the entry as READ does but with no versions, and
 * what is left of the pause in the fourth key.
 */
export const CLAIM: Script = /* @__PURE__ */ script(
  `${FIND}
  local holder = redis.pcall('GET', KEYS[k + 3])
  if ARGV[a + 3] == 'seize' or type(holder) ~= 'string' or redis.call('PTTL', KEYS[k + 3]) < 0 then
    holder = ARGV[a + 1]
    redis.call('SET', KEYS[k + 3], holder, 'PX', ARGV[a + 2])
  end
  return { holder, found .. ' ' .. text, redis.call('PTTL', KEYS[k + 4]) }`,
  TEXT_OF,
);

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

// An empty text stands for a large one, which waits in the step's last key.
const UPLOAD = `
  local function isMissing(text, upload) return text == '' and redis.call('EXISTS', upload) == 0 end
  local function write(key, text, ms, upload)
    if text ~= '' then return redis.call('SET', key, text, 'PX', ms) end
    redis.call('UNLINK', key)
    redis.call('RENAME', upload, key)
    redis.call('PEXPIRE', key, ms)
  end`;

/**
 * Ends a lease and any pause, if the lease is still the caller's, and only then writes the keys that follow them. Only
 * the first of those may be large.
 */
export const SAVE: Script = /* @__PURE__ */ script(
  `${IF_HOLDER}
  if isMissing(ARGV[a + 3], KEYS[k + keys]) then return 0 end
  for i = 3, keys - 1 do write(KEYS[k + i], ARGV[a + i], ARGV[a + 2], KEYS[k + keys]) end
  redis.call('DEL', KEYS[k + 1], KEYS[k + 2])
  return 1`,
  UPLOAD,
);

/**
 * Like SAVE, but it first moves the group in the third key from one version to another. The arguments after the texts
 * are a message that says so, and its channels.
 */
export const REPLACE: Script = /* @__PURE__ */ script(
  `${IF_HOLDER}
  if versionOf(KEYS[k + 3]) ~= ARGV[a + 3] or isMissing(ARGV[a + 5], KEYS[k + keys]) then return 0 end
  redis.call('ZADD', KEYS[k + 3], ARGV[a + 4], '')
  for i = 4, keys - 1 do write(KEYS[k + i], ARGV[a + i + 1], ARGV[a + 2], KEYS[k + keys]) end
  redis.call('DEL', KEYS[k + 1], KEYS[k + 2])
  for i = a + keys + 2, a + args do redis.call('PUBLISH', ARGV[i], ARGV[a + keys + 1]) end
  return 1`,
  VERSION_OF,
  UPLOAD,
);

/**
 * Takes the versions of groups away, which outdates all their entries at once. It gives those versions, about a page of
 * the entries' keys, and the places of the groups that may list more. If a version is named, a group with another is
 * left alone; "any" leaves alone only a group that has none. The start of a message follows, and its channels: it is
 * ended with the versions and published in the same step, so that whoever finds a group gone has been told, or is about to be.
 */
export const EVICT: Script = /* @__PURE__ */ script(
  `
  local room, versions, members, unfinished = ARGV[a + 1] + 0, {}, {}, {}
  for i = 1, keys do
    local group = KEYS[k + i]
    versions[i] = versionOf(group)
    local wanted = ARGV[a + 2] == 'any' and versions[i] ~= '?' and '' or ARGV[a + 2]
    if wanted ~= '' and wanted ~= versions[i] then return { { '?' }, members, unfinished } end
    if versions[i] == '?' then
      redis.call('UNLINK', group)
    else
      local last = math.max(room, 2)
      local page = redis.call('ZRANGE', group, 0, last)
      redis.call('ZREMRANGEBYRANK', group, 0, last)
      for j = 2, #page do members[#members + 1] = page[j] end
      if #page > last then unfinished[#unfinished + 1] = i - 1 end
      room = room - #page
    end
  end
  local outcome = '"' .. table.concat(versions, '","') .. '"'
  if keys > 1 then outcome = '[' .. outcome .. ']' end
  for i = a + 4, a + args do redis.call('PUBLISH', ARGV[i], ARGV[a + 3] .. outcome .. ']') end
  return { versions, members, unfinished }`,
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
