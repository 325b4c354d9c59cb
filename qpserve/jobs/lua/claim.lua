-- Begins an attempt at the work whose turn it is. A spare message finds nothing to claim.
-- ARGV: queue, holder, lease seconds, the engines that this worker has yet to compile...
local DEFER_SECONDS = 1
local holder = ARGV[2]

local function needs_compiling(record)
  for at = 4, #ARGV do
    if (' ' .. (record.engines or '') .. ' '):find(' ' .. ARGV[at] .. ' ', 1, true) then return true end
  end
  return false
end

local function begin(record)
  if record.attempts > 0 and record.kind == 'job' then clear_log(record) end
  move(record, 'running', { holder = holder, attempts = record.attempts + 1, started = now, reported = now })
  redis.call('HSET', key('holders'), holder, record.id)
  charge_time(record, CLAIM_MICROSECONDS)
end

local record = load_held(holder)
if not record then
  record = next_in(ARGV[1])
  if not record then return false end
  dequeue(record)
  if not record.state then return false end
  if needs_compiling(record) then
    redis.call('ZADD', key('deferred'), after(DEFER_SECONDS), record.id)
    return false
  end
  begin(record)
end
redis.call('ZADD', key('running'), after(ARGV[3]), record.id)
if record.kind == 'job' then
  return { shown(record), get(record, 'input'), get(record, 'warm'), record.arrays or false }
end
local batch = load(record.batch)
if batch.state == 'queued' then move(batch, 'running', { started = now }) end
return { shown(record), get(batch, 'input'), get(record, 'input'), batch.arrays or false }
