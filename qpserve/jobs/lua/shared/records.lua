-- Loading and saving records, and what each one costs its owner.
--
-- A script changes records through `update`, and `save_changes` writes each once, at its end.

-- Redis's own bytes for a record's key and its entries in the indexes. Measured on Redis 7.0.
local RECORD_OVERHEAD = 500
local NO_COST = { stored = 0, reserved = 0 }
-- Values that may lie in the record. They are binary, and are read by name.
local VALUES = { input = true, warm = true, result = true, names = true, log = true }
local NUMBERS_OF_FORMAT_1 = {
  'created', 'started', 'ended', 'expires', 'retention', 'attempts', 'crashes', 'callback_attempts',
  'total', 'finished', 'failed', 'chunks', 'position', 'stop',
}

-- By id: the records that this script has loaded, what was charged for them, and which changed.
local loaded, charged, changed = {}, {}, {}

-- jemalloc rounds each allocation up to one of four sizes for each power of two.
local function allocated(bytes)
  local _, exponent = math.frexp(bytes)
  local step = math.max(2 ^ (exponent - 3), 16)
  return math.ceil(bytes / step) * step
end

-- `bytes` lie under the record's other keys, and `reserved` is for results still to come.
local function cost(record, packed)
  return {
    stored = RECORD_OVERHEAD + allocated(#packed) + (record.bytes or 0),
    reserved = record.reserved or 0,
  }
end

-- Format 1 kept a hash of strings, which is read as it is and becomes format 2 when it changes.
local function load_format_1(id)
  local flat, record = redis.call('HGETALL', key('record', id)), {}
  for at = 1, #flat, 2 do record[flat[at]] = flat[at + 1] end
  for _, name in ipairs(NUMBERS_OF_FORMAT_1) do record[name] = tonumber(record[name]) end
  return record
end

local function load(id)
  if loaded[id] ~= nil then return loaded[id] or nil end
  local packed = redis.pcall('GET', key('record', id))
  if not packed then return nil end
  local is_hash = type(packed) == 'table'
  local record = is_hash and load_format_1(id) or cmsgpack.unpack(packed)
  record.id, loaded[id], charged[id] = id, record, not is_hash and cost(record, packed) or nil
  -- A chunk of format 1 has no owner of its own.
  record.owner = record.owner or load(record.batch).owner
  return record
end

local function load_own(id, kind, owner)
  local record = load(id)
  return record and record.kind == kind and record.owner == owner and record or nil
end

-- The record that the attempt which `holder` began still has the right to write to.
local function load_held(holder)
  local id = redis.call('HGET', key('holders'), holder)
  return id and load(id) or nil
end

-- A field that is given as `false` is removed.
local function update(record, fields)
  for name, value in pairs(fields) do record[name] = value or nil end
  loaded[record.id], changed[record.id] = record, record
end

local function forget(record)
  loaded[record.id], changed[record.id] = false, record
end

local function charge(owner, before, after_change)
  local stored = after_change.stored - before.stored
  local reserved = after_change.reserved - before.reserved
  if stored ~= 0 then count('stored_bytes', stored) end
  if reserved ~= 0 then count('reserved_bytes', reserved) end
  if stored + reserved ~= 0 then redis.call('HINCRBY', key('usage'), owner, whole(stored + reserved)) end
end

local function save_changes()
  for id, record in pairs(changed) do
    local new_cost = NO_COST
    if loaded[id] then
      record.id = nil
      local packed = cmsgpack.pack(record)
      redis.call('SET', key('record', id), packed)
      new_cost = cost(record, packed)
    else
      redis.call('UNLINK', key('record', id))
    end
    charge(record.owner, charged[id] or NO_COST, new_cost)
  end
end

-- For Python: the fields as JSON strings, and the block that has the progress if no field does.
local function shown(record)
  local fields = {}
  for name, value in pairs(record) do
    if not VALUES[name] then fields[name] = type(value) == 'number' and whole(value) or value end
  end
  return { cjson.encode(fields), not record.progress and record.log and record.log[#record.log][2] or nil }
end
