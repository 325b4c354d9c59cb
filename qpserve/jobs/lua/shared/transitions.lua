-- The changes of state.

local MAX_ATTEMPTS = 3
local STATES = { 'queued', 'running', 'finished', 'failed', 'cancelled' }

-- A user without rights to the channel is refused, and those who wait then poll.
local function announce(record, change, more)
  redis.pcall('PUBLISH', key('notices'), change .. ' ' .. record.id .. ' ' .. (more or ''))
end

-- A small job's end carries all that `read` would give, which spares its caller a round trip:
-- the lengths of its fields and of its result, those two, and the block with its progress.
local function announce_end(record)
  if not record.result then return announce(record, 'ended') end
  local fields, block = unpack(shown(record))
  announce(record, 'ended', #fields .. ' ' .. #record.result .. ' ' .. fields .. record.result .. (block or ''))
end

local function move(record, state, fields)
  if record.kind ~= 'chunk' then
    redis.call('ZREM', listing(record.kind, record.state, record.owner), record.id)
    redis.call('ZADD', listing(record.kind, state, record.owner), whole(record.created), record.id)
    -- A start is announced by the first report, which spares short jobs one notice.
    if state == 'queued' then announce(record, 'moved') end
  end
  fields.state = state
  update(record, fields)
end

local function drop_chunk(chunk, batch)
  unschedule(chunk)
  drop(chunk, 'input', batch)
  forget(chunk)
end

local function has_ended(record)
  return record.state ~= 'queued' and record.state ~= 'running'
end

local function withdraw_work(record)
  if has_ended(record) then return end
  if record.kind == 'job' then return unschedule(record) end
  for number = 1, record.chunks do
    local chunk = load(record.id .. '.' .. number)
    if chunk then drop_chunk(chunk, record) end
  end
end

-- While a record has `incumbent`, which is an objective, its start is a search's best point. That
-- becomes the result of a cancelled job that has no other, and stays unless a result has a point.
local function settle_start(record, state)
  local best = record.incumbent and state == 'cancelled' and not record.status and take(record, 'warm')
  if best then
    put(record, 'result', best)
    update(record, { status = 'time_limit', objective = record.incumbent, result_bytes = record.incumbent_bytes })
    count('status:time_limit')
  end
  if record.incumbent and not record.objective then return end
  drop(record, 'warm', record)
  update(record, { incumbent = false, incumbent_bytes = false })
end

local function conclude(record, state, fields)
  withdraw_work(record)
  settle_start(record, state)
  fields.ended, fields.expires = now, tonumber(after(record.retention))
  move(record, state, fields)
  -- What only unfinished work needs is dropped, as an ended record is kept for long.
  update(record, {
    queue = false, engines = false, crashes = false, retention = false, share = false,
    is_search = false, cancelling = false,
    reserved = false, log_bytes = false, log_cost = false, last_row = false,
    progress = not record.log and record.progress or false,
  })
  redis.call('ZADD', key('expiry'), whole(record.expires), record.id)
  if record.callback then owe(record, whole(now)) end
  announce_end(record)
  count('ended:' .. record.kind .. ':' .. state)
end

local function purge(record)
  local id, owner = record.id, record.owner
  withdraw_work(record)
  redis.call('UNLINK', key('input', id), key('warm', id), key('result', id), key('names', id),
    key('pieces', id), key('log', id), key('outcomes', id))
  redis.call('ZREM', listing(record.kind, record.state, owner), id)
  redis.call('ZREM', key('expiry'), id)
  if record.arrays then end_array_use(array_use(record)) end
  if record.callback == 'pending' then owe(record, nil) end
  if record.idempotency then redis.call('HDEL', key('idempotency', owner), record.idempotency) end
  -- Only a record that began in format 1 names its format, and has these.
  if record.format then redis.call('ZREM', listing(record.kind, 'all', owner), id) end
  if record.idempotency_key then redis.call('UNLINK', key('idempotency', owner, record.idempotency_key)) end
  forget(record)
  announce(record, 'ended')
end

-- Stores the outcomes of a chunk's next variations, each a status and its data.
-- Returns whether the chunk has any left.
local function settle(chunk, outcomes)
  local batch = load(chunk.batch)
  local left = batch.total - batch.finished - batch.failed
  local statuses = {}
  for at, outcome in ipairs(outcomes) do
    redis.call('HSET', key('outcomes', batch.id), whole(chunk.position + at - 1), outcome.data)
    add_bytes(batch, outcome.data)
    statuses[outcome.status] = (statuses[outcome.status] or 0) + 1
  end
  local failed = statuses.failed or 0
  statuses.failed = nil
  for status, number in pairs(statuses) do count('status:' .. status, number) end
  update(chunk, { position = chunk.position + #outcomes, crashes = 0 })
  update(batch, {
    finished = batch.finished + #outcomes - failed,
    failed = batch.failed + failed,
    reserved = math.floor((batch.reserved or 0) * (left - #outcomes) / left),
  })
  if chunk.position < chunk.stop then return true end
  drop_chunk(chunk, batch)
  if left == #outcomes then conclude(batch, 'finished', {}) end
  return false
end

local function requeue(record, reason, queue)
  if record.cancelling then return conclude(record, 'cancelled', {}) end
  unschedule(record)
  move(record, 'queued', { queue = queue })
  enqueue(record)
  count('retries:' .. reason)
end

-- An attempt ended without an answer. Returns what became of the work.
local function interrupt(record, reason, cause)
  update(record, { crashes = record.crashes + 1, has_crashed = record.kind == 'chunk' and 1 })
  if record.crashes < MAX_ATTEMPTS or record.cancelling then
    requeue(record, reason)
    return has_ended(record) and 'cancelled' or 'requeued'
  end
  local kept = record.incumbent and ' The best point that it found is kept as its incumbent.' or ''
  local failure = cjson.encode({
    code = 'worker_lost',
    message = 'Gave up after ' .. MAX_ATTEMPTS .. ' attempts. In the last, ' .. cause .. '.' .. kept,
  })
  if record.kind == 'job' then
    conclude(record, 'failed', { error = failure })
  elseif settle(record, { { status = 'failed', data = failure } }) then
    -- After a crash a chunk stores each outcome at once, so the first one missing was to blame.
    requeue(record, reason)
  end
  return 'failed'
end
