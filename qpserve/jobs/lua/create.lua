-- Accepts a job or a batch, or without the values only says whether it would.
-- While shared arrays are still to be sent, it says the same, and names them.
-- ARGV: a JSON request, the input, the warm start or the names, chunks...
local request = cjson.decode(ARGV[1])
local record, limits = request.record, request.limits
local owner, has_values = record.owner, #ARGV > 1

-- The arrays that the owner does not hold: the digests of those not yet sent, the bytes of all and
-- of those sent, and whether a piece of those has been lost.
local new = { unsent = {}, bytes = 0, sent_bytes = 0, is_lost = false }
for _, array in ipairs(request.arrays) do
  if not find_array(owner, array.digest) then
    new.bytes = new.bytes + array.size
    if array.upload then
      new.sent_bytes = new.sent_bytes + array.size
      new.is_lost = new.is_lost or lacks_pieces(token_of(array.upload), { array.upload }, 1)
    else
      new.unsent[#new.unsent + 1] = array.digest
    end
  end
end

local function replay(earlier)
  drop_spare_uploads(owner, request.arrays)
  if earlier.id ~= record.id then redis.call('UNLINK', key('pieces', record.id)) end
  -- A write, so that a WAIT after this script covers the first request's writes too.
  update(earlier, {})
  return { 'accepted', shown(earlier) }
end

local function refuse(reason, facts)
  drop_spare_uploads(owner, request.arrays)
  redis.call('UNLINK', key('pieces', record.id))
  count('refused:' .. reason .. ':' .. owner)
  return { reason, cjson.encode(facts or {}) }
end

local function made_earlier()
  if not record.idempotency then return nil end
  local id = redis.call('HGET', key('idempotency', owner), record.idempotency)
    or redis.call('GET', key('idempotency', owner, request.key_of_format_1))
  return id and load(id) or nil
end

-- Why there is no room, and the figures that show it.
local function lack_of_room()
  local used, most = memory(limits.store_bytes)
  local room, share = most * FULLEST, share_of(limits.share, most)
  local needed = request.bytes + new.bytes + record.reserved + RECORD_OVERHEAD * (1 + request.chunks)
  local coming = needed - new.sent_bytes - (has_values and request.in_pieces or 0)
  local facts = { needed = needed, share = share, usage = usage_of(owner) }
  record.share = share
  if most > 0 and needed > room then return 'larger_than_store', { needed = needed, share = math.floor(room) } end
  if share and share < math.floor(most > 0 and room or math.huge) then
    if needed > share then return 'larger_than_share', facts end
    if facts.usage + needed > share then return 'share_full', facts end
  end
  if request.out_of_memory or (most > 0 and used + total('reserved_bytes') + coming > room) then
    return 'storage_full', facts
  end
  if lacks_disk(limits.free_disk, used, coming) then return 'disk_full', facts end
end

local function add_chunks()
  update(record, { chunks = request.chunks, finished = 0, failed = 0 })
  for number = 1, request.chunks do
    local chunk = {
      id = record.id .. '.' .. number, kind = 'chunk', batch = record.id, owner = owner,
      state = 'queued', created = now + number, attempts = 0, crashes = 0,
      queue = record.queue, engines = record.engines,
      position = (number - 1) * request.chunk_size,
      stop = math.min(number * request.chunk_size, record.total),
    }
    update(chunk, {})
    put(chunk, 'input', ARGV[number + 3])
    enqueue(chunk)
  end
end

local same = load(record.id)
if same then return replay(same) end
local earlier = made_earlier()
if earlier then
  -- Format 1 had another kind of fingerprint, and so had format 2 for what now has shared arrays.
  -- For those the caller compares the contents.
  local may_be_older = earlier.format or (#request.arrays > 0 and not earlier.arrays)
  local differs = earlier.fingerprint ~= record.fingerprint and not may_be_older
  return differs and refuse('idempotency_key_reused') or replay(earlier)
end
if unfinished(owner) >= limits.max_queued then return refuse('queue_full') end
local lack, facts = lack_of_room()
if lack then return refuse(lack, facts) end
if not has_values or #new.unsent > 0 then return { 'admitted', unpack(new.unsent) } end
if new.is_lost then return refuse('pieces_lost') end
if request.in_pieces > 0 then
  if lacks_pieces(record.id, ARGV, 2) then return refuse('pieces_lost') end
  redis.call('PERSIST', key('pieces', record.id))
  record.bytes = request.in_pieces
end

update(record, { state = 'queued', created = now, attempts = 0, crashes = 0 })
put(record, 'input', ARGV[2])
if #request.arrays > 0 then
  use_arrays(record, request.arrays)
  drop_spare_uploads(owner, request.arrays)
end
redis.call('ZADD', listing(record.kind, 'queued', owner), whole(now), record.id)
if record.idempotency then redis.call('HSET', key('idempotency', owner), record.idempotency, record.id) end
count('submitted:' .. record.kind)
count('submitted_by:' .. owner)
if record.kind == 'job' then
  if ARGV[3] ~= '' then put(record, 'warm', ARGV[3]) end
  enqueue(record)
else
  put(record, 'names', ARGV[3])
  add_chunks()
end
return { 'accepted', shown(record) }
