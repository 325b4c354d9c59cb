-- Takes back expired leases, repeats lost messages and removes old records, a bounded number each.
-- ARGV: leases to take (`none`, `expired` or `all`), seconds before a message counts as lost, bound
-- A record whose callback is pending is looked at again after its retention, or at most this.
local RECHECK_SECONDS = 60
local bound = tonumber(ARGV[3])
local mended, more = {}, false

-- Takes the records that are due out of an index.
local function take_due(index, before)
  local ids, records = up_to(index, before, bound), {}
  for _, id in ipairs(ids) do
    redis.call('ZREM', index, id)
    records[#records + 1] = load(id)
  end
  more = more or #ids == bound
  return records
end

-- What format 1 had queued, running or owed moves to our indexes, where no 1.0.0 process looks.
local function adopt_format_1()
  for _, index in ipairs({ key('leases'), key('waiting', 'small'), key('waiting', 'large') }) do
    for _, record in ipairs(take_due(index, '+inf')) do
      if not has_ended(record) then
        move(record, 'queued', { holder = false })
        enqueue(record)
      end
    end
  end
  redis.call('UNLINK', key('queue', 'small'), key('queue', 'large'))
  local due = redis.call('ZRANGE', key('callbacks'), 0, bound - 1, 'WITHSCORES')
  for at = 1, #due, 2 do
    local record = load(due[at])
    if record and record.callback == 'pending' then owe(record, due[at + 1]) end
    redis.call('ZREM', key('callbacks'), due[at])
    more = true
  end
end

-- A worker that dies between taking a message and claiming leaves the backlog one short.
-- A message too many does no harm.
local function repeat_lost_messages(queue)
  local overdue = redis.call('ZCOUNT', key('backlog', queue), '-inf', whole(now - ARGV[2] * 1e6))
  local missing = redis.call('ZCARD', key('backlog', queue)) - redis.call('LLEN', key('messages', queue))
  for _ = 1, math.min(overdue, missing, bound) do send_message(queue) end
end

-- The most memory that any ready worker allows a solve, or 0. One of format 2 does not say.
local function largest_solve()
  local most = 0
  for _, worker in ipairs(redis.call('ZRANGE', key('ready'), 0, -1)) do
    most = math.max(most, tonumber(worker:match(' (%d+)$') or 0))
  end
  return most
end

adopt_format_1()
if ARGV[1] == 'all' then redis.call('UNLINK', key('ready'), key('workers')) end
if ARGV[1] ~= 'none' then
  for _, record in ipairs(take_due(key('running'), ARGV[1] == 'all' and '+inf' or whole(now))) do
    mended[#mended + 1] = { record.id, interrupt(record, 'lease_expired', 'its worker stopped answering') }
  end
end
for _, record in ipairs(take_due(key('deferred'), whole(now))) do enqueue(record) end
for _, record in ipairs(take_due(key('expiry'), whole(now))) do
  if record.callback == 'pending' then
    local retention = (record.expires - record.ended) / 1e6
    redis.call('ZADD', key('expiry'), after(math.min(retention, RECHECK_SECONDS)), record.id)
  else
    purge(record)
  end
end
more = audit_array_uses(bound) or more
redis.call('ZREMRANGEBYSCORE', key('ready'), 0, whole(now))
for _, queue in ipairs(QUEUES) do repeat_lost_messages(queue) end
return { more and 1 or 0, mended, whole(largest_solve()) }
