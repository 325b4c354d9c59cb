-- The keys of format 3. scripts.py puts the files of this folder before each script.
--
-- record:ID               string  MessagePack of a job, a batch, or a chunk (whose ID is BATCH.N)
-- input:ID, warm:ID,      string  values too long to lie in the record: the problem (for a chunk,
--   result:ID, names:ID           its variations), the start, the solution, a batch's names.
--                                 A search's incumbent takes the place of its start
-- pieces:ID               hash    the pieces of large values, by TOKEN:NUMBER
-- pieces:TOKEN            hash    the same, of one shared array
-- arrays:OWNER            hash    by digest: how many records need a shared array, and its stand-in
-- array_uses              zset    each record that needs some, by when the sweep next looks for it
-- log:ID                  zset    blocks of a long log, by the number of their last row
-- outcomes:ID             hash    of a batch's variations, by index
-- list:KIND:STATE:OWNER   zset    ids by time of creation
-- idempotency:OWNER       hash    ids by the digest of their idempotency key
-- usage                   hash    bytes stored or reserved, by owner
-- messages:QUEUE          list    Celery's messages, one for each id in the backlog
-- backlog:QUEUE           zset    the ids that wait, by time of creation
-- backlog:QUEUE:KIND:OWNER        the same, of one owner's jobs or chunks
-- served:QUEUE            zset    the owners with a backlog, by the workers' time that they have had
-- served:QUEUE:OWNER      zset    the same for that owner's two kinds, job and chunk
-- running, deferred,      zset    ids by when their lease ends, they rejoin the backlog,
--   expiry                        or they are removed
-- holders                 hash    the id that each attempt holds
-- owed:RECEIVER           zset    ids by when their callback is due
-- receivers               zset    receivers by when their first callback is due
-- ready                   zset    each worker's name and limit of memory, by when it counts as gone
-- rate:OWNER              string  when the owner's allowance of requests is whole again
-- counters                hash    totals, most of them for /metrics
--
-- Times are microseconds on Redis's clock, so that no two machines need agree.

local QUEUES = { 'small', 'large' }

local clock = redis.call('TIME')
local now = clock[1] * 1e6 + clock[2]

local function key(...)
  return 'qpserve:' .. table.concat({ ... }, ':')
end

-- Lua's own conversion keeps only 14 digits.
local function whole(number)
  return string.format('%.0f', number)
end

local function after(seconds)
  return whole(now + seconds * 1e6)
end

local function count(counter, amount)
  return redis.call('HINCRBY', key('counters'), counter, whole(amount or 1))
end

local function total(counter)
  return tonumber(redis.call('HGET', key('counters'), counter) or 0)
end

-- The member of a zset with the lowest score, and that score.
local function first(index)
  local found = redis.call('ZRANGE', index, 0, 0, 'WITHSCORES')
  return found[1], tonumber(found[2])
end

local function up_to(index, score, most)
  return redis.call('ZRANGE', index, '-inf', score, 'BYSCORE', 'LIMIT', 0, most)
end
